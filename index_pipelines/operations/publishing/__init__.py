"""Publish: client files, and what else is read out of published results."""
