"""Answers questions about a calculated index: attribution, membership, statistics and reconciliation.

Most modules take an `indices.history.History`, and return a result that `api.Index` passes on to the user. Read
`attribution.py` first, which is behind `explain`. `membership.py` is behind `why`, `comparison.py` is behind `compare`,
and the package `reconciliation` is behind `reconcile`.
"""
