"""Decide: the record, what holds it, and people's acts on it."""
