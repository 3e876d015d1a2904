"""The job that a worker builds for a step, from nothing but the store."""

import os
import tomllib
from collections.abc import Iterator, Sequence
from functools import cache
from pathlib import Path

import dagster as dg

from index_pipelines.assets.indices import index_assets
from index_pipelines.assets.names import step_key
from index_pipelines.cluster import snapshots
from index_pipelines.cluster.scratch import Workbench
from index_pipelines.cluster.store import Store
from index_pipelines.operations.running.pipeline import Pipeline
from index_pipelines.rulebook.loader import build_rulebook
from index_pipelines.rulebook.model import Rulebook
from index_pipelines.schedules.dagster_private import (
    CustomPointer,
    ModuleCodePointer,
    ReconstructableJob,
    ReconstructableRepository,
)

STORE_VARIABLE, SCRATCH_VARIABLE = "INDEX_PIPELINES_STORE", "INDEX_PIPELINES_SCRATCH"
_JOB = "step"


def recipe_for(folder: str, run_id: str, index_id: str, step: str, done: Sequence[Sequence[str]]) -> ReconstructableJob:
    """Tells a worker to call `job_for`. Dagster's public way to say so would call it on this machine too."""
    arguments = [folder, run_id, index_id, step, [list(pair) for pair in done]]
    pointer = CustomPointer(ModuleCodePointer(__name__, job_for.__name__, None), arguments, [])
    return ReconstructableJob(ReconstructableRepository(pointer), _JOB)


def job_for(folder: str, run_id: str, index_id: str, step: str, done: Sequence[Sequence[str]]) -> dg.JobDefinition:
    """A job of one asset: the one that the home has, built from the rulebook in the run's snapshot."""
    store = Store(os.environ[STORE_VARIABLE], folder)
    rules = snapshots.read(store, run_id).rulebooks
    rulebook = root = build_rulebook(tomllib.loads(rules[index_id]))
    while not isinstance(root, Rulebook):
        root = build_rulebook(tomllib.loads(rules[root.underlying]))
    [asset] = [asset for asset in index_assets(rulebook, root.base_date.year) if asset.key == step_key(index_id, step)]

    @dg.resource
    def pipeline() -> Iterator[Pipeline]:
        with _workbench().pipeline(store, run_id, index_id, done) as own:
            yield own

    definitions = dg.Definitions([asset], jobs=[dg.define_asset_job(_JOB, [asset])], resources={"pipeline": pipeline})
    return definitions.resolve_job_def(_JOB)


@cache
def _workbench() -> Workbench:
    return Workbench(Path(os.environ[SCRATCH_VARIABLE]))
