"""The jobs of a home, and the Dagster definitions that hold them."""

from collections.abc import Iterable
from typing import Any

import dagster as dg

from index_pipelines.assets.acts import acts_asset
from index_pipelines.assets.indices import index_assets
from index_pipelines.assets.inputs import input_tables
from index_pipelines.assets.names import INDEX_TAG
from index_pipelines.assets.resources import pipeline_resource
from index_pipelines.errors import WarehouseError
from index_pipelines.home import Home
from index_pipelines.operations.decisions.retirement import has_ended
from index_pipelines.operations.registry import root_of, with_underlyings
from index_pipelines.operations.running.pipeline import Pipeline
from index_pipelines.rulebook.model import AnyRulebook
from index_pipelines.schedules.acts import act_jobs, acts_sensor
from index_pipelines.schedules.alerting import ALERTS, alerts_sensor
from index_pipelines.schedules.closing import close_job
from index_pipelines.schedules.inbox import inbox_job, inbox_sensor
from index_pipelines.schedules.recalculation import recalculation_sensor
from index_pipelines.schedules.requests import INPUTS_JOB, job_name
from index_pipelines.schedules.timed import backfill_schedule, close_schedules
from index_pipelines.warehouse.shared import SharedWarehouse
from index_pipelines.warehouse.store import Warehouse

# A process for each step would take far longer to start than the step takes.
_IN_PROCESS = dg.in_process_executor


def calculation_definitions(
    home: Home,
    rulebooks: Iterable[AnyRulebook],
    pipeline: Pipeline | None = None,
    executor: dg.ExecutorDefinition = _IN_PROCESS,
) -> dg.Definitions:
    """The assets and jobs for some rulebooks. Their runs share `pipeline`, if one is given."""
    assets = [input_tables]
    jobs: list[Any] = [
        close_job(),
        dg.define_asset_job(
            INPUTS_JOB, [input_tables], description="Checks newly loaded rows.", executor_def=_IN_PROCESS
        ),
    ]
    for rulebook in with_underlyings(home, rulebooks).values():
        own = index_assets(rulebook, root_of(home, rulebook).base_date.year)
        assets += own
        jobs.append(
            dg.define_asset_job(job_name(rulebook.id), own, description=rulebook.name, tags={INDEX_TAG: rulebook.id})
        )
    resources = {"pipeline": pipeline or pipeline_resource(home)}
    return dg.Definitions(assets, jobs=jobs, resources=resources, executor=executor)


def build_definitions(
    home: Home, rulebooks: Iterable[AnyRulebook], executor: dg.ExecutorDefinition = _IN_PROCESS
) -> dg.Definitions:
    """Those, with the schedules and sensors that run a home unattended."""
    ordered = with_underlyings(home, rulebooks)
    calculation = calculation_definitions(home, ordered.values(), executor=executor)
    jobs: list[Any] = list(calculation.jobs or ())
    warehouse = SharedWarehouse.of(home.warehouse, ordered)
    live = [rulebook for rulebook in ordered.values() if not _has_ended(warehouse, home, rulebook)]
    # Workers take one index at a time.
    together = executor is _IN_PROCESS
    schedules = close_schedules(home, live, together=together)
    schedules += [backfill_schedule(home, rulebook, position) for position, rulebook in enumerate(live)]
    sensors = [
        inbox_sensor(home),
        recalculation_sensor(home, list(ordered), jobs, together=together),
        alerts_sensor(home),
        acts_sensor(home),
    ]
    operations = dg.Definitions([ALERTS, acts_asset(home)], schedules, sensors, [inbox_job(), *act_jobs(home)])
    return dg.Definitions.merge(calculation, operations)


def _has_ended(warehouse: Warehouse, home: Home, rulebook: AnyRulebook) -> bool:
    try:
        return has_ended(warehouse, home, rulebook)
    except WarehouseError:
        # The definitions must load all the same, for the alerts sensor to tell of it.
        return False
