"""Assembles the assets and jobs that calculate: the inputs' check, the job `close`, and one job for each index.

`unattended.py` adds the schedules and sensors for the daemon. `execution.py` uses these definitions alone.
"""

from collections.abc import Iterable
from typing import Any

import dagster as dg

from index_pipelines.assets.dagster_private import SmallAssetJob
from index_pipelines.assets.failures import tracebacks
from index_pipelines.assets.indices import index_assets
from index_pipelines.assets.inputs import input_tables
from index_pipelines.assets.names import INDEX_TAG, job_name
from index_pipelines.assets.resources import pipeline_resource
from index_pipelines.rulebook.model import IndexRules
from index_pipelines.runner.pipeline import Pipeline
from index_pipelines.runner.work import Executor
from index_pipelines.schedules.closing import close_job
from index_pipelines.schedules.requests import INPUTS_JOB
from index_pipelines.store.home import Home
from index_pipelines.store.registry import family_behind, first_year, with_sources


def calculation_definitions(
    home: Home, rulebooks: Iterable[IndexRules], executor: Executor, pipeline: Pipeline | None = None
) -> dg.Definitions:
    """Returns the assets and jobs for some rulebooks. Their runs share `pipeline`, if one is given."""
    assets = [input_tables]
    jobs: list[Any] = [
        close_job(),
        dg.define_asset_job(INPUTS_JOB, [input_tables], description="Checks newly loaded rows."),
    ]
    ordered = with_sources(home, rulebooks)
    for rulebook in ordered.values():
        families = {name: family_behind(home, name, ordered.values()) for name in rulebook.follows.keys() - ordered}
        indices = {name: name for name in [rulebook.id, *rulebook.follows.keys() & ordered]}
        indices |= {name: family.id for name, family in families.items() if family}
        assets.append(index_assets(rulebook, first_year(home, rulebook), indices))
        selection = dg.AssetSelection.assets(assets[-1])
        tags = {INDEX_TAG: rulebook.id}
        jobs.append(SmallAssetJob(job_name(rulebook.id), selection, description=rulebook.name, tags=tags))
    resources = {"pipeline": pipeline or pipeline_resource(home), "executor": executor, "tracebacks": tracebacks}
    # A process for each step would take far longer to start than the step takes.
    return dg.Definitions(assets, jobs=jobs, resources=resources, executor=dg.in_process_executor)
