"""Caps and floors on weights."""
