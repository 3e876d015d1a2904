"""All the Dagster definitions of a home: its jobs, and the schedules and sensors that start them."""

from collections.abc import Iterable
from typing import Any

import dagster as dg

from index_pipelines.assets.acts import acts_asset
from index_pipelines.errors import WarehouseError
from index_pipelines.rulebook.model import IndexRules
from index_pipelines.runner.retirement import has_ended
from index_pipelines.runner.work import Executor
from index_pipelines.schedules.acts import act_jobs, acts_sensor
from index_pipelines.schedules.alerting import ALERTS, alerts_sensor
from index_pipelines.schedules.inbox import inbox_job, inbox_sensor
from index_pipelines.schedules.jobs import calculation_definitions
from index_pipelines.schedules.recalculation import recalculation_sensor
from index_pipelines.schedules.timed import backfill_schedule, close_schedules
from index_pipelines.store.home import Home
from index_pipelines.store.registry import with_sources
from index_pipelines.store.shared import SharedWarehouse
from index_pipelines.store.warehouse import Warehouse


def build_definitions(home: Home, rulebooks: Iterable[IndexRules], executor: Executor | None = None) -> dg.Definitions:
    """With no executor, each run does its own work."""
    ordered = with_sources(home, rulebooks)
    calculation = calculation_definitions(home, ordered.values(), executor or Executor())
    jobs: list[Any] = list(calculation.jobs or ())
    warehouse = SharedWarehouse.of(home.warehouse, ordered)
    live = [rulebook for rulebook in ordered.values() if not _has_ended(warehouse, home, rulebook)]
    schedules = close_schedules(home, live)
    schedules += [backfill_schedule(home, rulebook, position) for position, rulebook in enumerate(live)]
    sensors = [
        inbox_sensor(home),
        recalculation_sensor(home, list(ordered), jobs),
        alerts_sensor(home),
        acts_sensor(home),
    ]
    own_jobs = [inbox_job(list(ordered)), *act_jobs(home)]
    return dg.Definitions.merge(calculation, dg.Definitions([ALERTS, acts_asset(home)], schedules, sensors, own_jobs))


def _has_ended(warehouse: Warehouse, home: Home, rulebook: IndexRules) -> bool:
    try:
        return has_ended(warehouse, home, rulebook)
    except WarehouseError:
        # The definitions must load all the same, for the alerts sensor to tell of it.
        return False
