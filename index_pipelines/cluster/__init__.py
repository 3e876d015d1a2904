"""Starts a cluster's servers, and connects its workers to Dagster.

Read `supervisor.py` first, which is the `cluster` command. `runner.py` and `definitions.py` are what `run --cluster`
and `ui --cluster` use. How work reaches the workers is in the package `runner.cluster`.
"""
