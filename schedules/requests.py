"""Builds the requests for the runs that bring indices up to date.

The command line, the schedules and the sensors all ask `run_request`. The request names an index's own job, from
`assets.indices`, or the job `close`, from `closing.py`.
"""

import datetime as dt
from collections.abc import Collection, Iterable, Mapping
from typing import Final, Literal

import dagster as dg

from index_pipelines.assets.liveness import RUNNING
from index_pipelines.assets.names import INDEX_TAG, TO_TAG, job_name, step_key
from index_pipelines.assets.partitions import range_tags, this_year
from index_pipelines.market.arrays import Day, year_of
from index_pipelines.rulebook.model import IndexRules
from index_pipelines.runner.closing import steps_due
from index_pipelines.runner.pipeline import Pipeline
from index_pipelines.store.registry import first_year

INPUTS_JOB = "check_inputs"
INBOX_JOB = "load_inbox"
CLOSE_JOB: Final = "close"


def run_request(
    pipeline: Pipeline,
    ends: Mapping[str, Day],
    again_from: Mapping[str, Day] | None = None,
    *,
    job: Literal["close"] | None = None,
    keys: Iterable[str] = (),
) -> dg.RunRequest | None:
    """Returns the one run that brings some indices up to their days in `ends`, or None if there is nothing to do.

    One index runs as its own job, and several as `close`. A schedule can start only one job, so it passes `job` to get
    `close` for any number. `again_from` is as for `runner.closing.close`, and `keys` tell the recalculate sensor what
    was tried.
    """
    if not ends:
        return None
    if len(ends) == 1 and not (job or again_from):
        [(index_id, to)] = ends.items()
        return _single_index_request(pipeline, pipeline.rulebook(index_id), to)
    config = {
        "indices": {index_id: str(day) for index_id, day in ends.items()},
        "again_from": {index_id: str(day) for index_id, day in (again_from or {}).items()},
        "keys": list(keys),
    }
    return dg.RunRequest(job_name=CLOSE_JOB, run_config={"ops": {"close_indices": {"config": config}}})


def _single_index_request(pipeline: Pipeline, rulebook: IndexRules, to: Day) -> dg.RunRequest | None:
    """Returns a request for one index's job, with the steps and the years that are missing or out of date."""
    with pipeline.sharing([rulebook.id]):
        due = steps_due(pipeline, rulebook, to)
        if not due:
            return None
        years = years_of(pipeline, rulebook, min(due.values()), to)
    return dg.RunRequest(
        job_name=job_name(rulebook.id),
        asset_selection=[step_key(rulebook.id, step) for step in due],
        tags=range_tags(years[0], years[-1]) | {TO_TAG: str(to), INDEX_TAG: rulebook.id},
    )


def years_of(pipeline: Pipeline, rulebook: IndexRules, since: dt.date, to: Day) -> range:
    """Returns the years, and so the partitions, that a run from `since` up to `to` fills."""
    base_year = first_year(pipeline.home, rulebook)
    last = min(max(year_of(to), base_year), this_year())
    first = min(max(since.year, base_year), last)
    with pipeline.warehouse.reading() as reader:
        # A generated market has no later years to wait for, so they do not show as missing.
        ended = reader.is_generated() and to >= pipeline.inputs.last_day
    return range(first, (this_year() if ended else last) + 1)


def running_indices(busy: Collection[str], index_ids: Iterable[str]) -> set[str]:
    """Returns the indices that the busy jobs can be calculating."""
    return {index_id for index_id in index_ids if CLOSE_JOB in busy or job_name(index_id) in busy}


def busy_jobs(instance: dg.DagsterInstance) -> Collection[str]:
    """Returns the names of the jobs that have a run in the queue or under way."""
    return {run.job_name for run in instance.get_runs(dg.RunsFilter(statuses=[dg.DagsterRunStatus.QUEUED, *RUNNING]))}
