"""All the Dagster definitions of a home: its jobs, and the schedules and sensors that start them.

`index_pipelines.definitions` builds these for the UI and the daemon. A file's way through them is:

  inbox.py           the `inbox` sensor sees the file, and its job loads it
  recalculation.py   the `recalculate` sensor runs the indices that the file affects
  timed.py           the schedules publish whatever else is due, and retry what failed
  alerting.py        the `alerts` sensor reports what is held, late or failed
  connections.py     a sensor for each feed fetches data, and one for each delivery sends the client files
  acts.py            an operator's jobs accept, approve or withdraw
"""

import warnings
from collections.abc import Iterable
from typing import Any

import dagster as dg

from index_pipelines.assets.acts import acts_asset
from index_pipelines.rulebook.model import IndexRules
from index_pipelines.runner.work import Executor
from index_pipelines.schedules.acts import act_jobs, acts_sensor
from index_pipelines.schedules.alerting import ALERTS, alerts_sensor
from index_pipelines.schedules.connections import connection_definitions
from index_pipelines.schedules.inbox import inbox_job, inbox_sensor
from index_pipelines.schedules.jobs import calculation_definitions
from index_pipelines.schedules.recalculation import recalculation_sensor
from index_pipelines.schedules.timed import backfill_schedule, close_schedules
from index_pipelines.store.home import Home
from index_pipelines.store.registry import with_sources

# Dagster passes `owners` itself when it copies a sensor, and then warns about it at the start of each run.
warnings.filterwarnings("ignore", "Parameter `owners` of initializer `SensorDefinition", dg.BetaWarning)


def build_definitions(home: Home, rulebooks: Iterable[IndexRules], executor: Executor | None = None) -> dg.Definitions:
    """Builds the definitions for some rulebooks. With no executor, each run does its own work."""
    ordered = with_sources(home, rulebooks)
    executor = executor or Executor()
    calculation = calculation_definitions(home, ordered.values(), executor)
    calculating_jobs: list[Any] = list(calculation.jobs or ())
    schedules = [*close_schedules(home, list(ordered.values())), backfill_schedule(home, list(ordered))]
    sensors = [
        inbox_sensor(home),
        recalculation_sensor(home, list(ordered), calculating_jobs),
        alerts_sensor(home, executor.definitions),
        acts_sensor(home),
    ]
    jobs = [inbox_job(list(ordered)), *act_jobs(home)]
    connections = connection_definitions(home, ordered)
    return dg.Definitions.merge(
        calculation, connections, dg.Definitions([ALERTS, acts_asset(home)], schedules, sensors, jobs)
    )
