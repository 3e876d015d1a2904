"""Answers questions about a calculated index: attribution, membership, statistics and reconciliation."""
