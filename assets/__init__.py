"""Dagster's assets and asset checks, built for each rulebook.

These modules calculate nothing. They call `runner.closing.close`, and tell Dagster what it did. Read `indices.py`
first, which defines an index's assets, and then `closing.py`. The package `schedules` has the jobs that run them.
"""
