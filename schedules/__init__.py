"""Dagster's jobs, and what starts them: the schedules, the sensors, and the `run` and `ui` commands.

Read `unattended.py` first, which assembles all the definitions, and then `requests.py`, through which everything asks
for a run. The `run` command enters at `runner.py`, and `ui` at `services.py`. The jobs materialise the assets in the
package `assets`, which call the package `runner`.
"""
