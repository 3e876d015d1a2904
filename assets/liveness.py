"""Finds the runs that Dagster takes for alive, though their process is gone.

Every run checks when it takes the run lock, and so does the `recalculate` sensor. Otherwise a killed run would keep its
index waiting for ever.
"""

import datetime as dt

import dagster as dg

from index_pipelines.assets.names import DIED_TAG, LOCK_TAG

RUNNING = [dg.DagsterRunStatus.STARTING, dg.DagsterRunStatus.STARTED, dg.DagsterRunStatus.CANCELING]
_LONGEST_START = dt.timedelta(minutes=5)


def fail_dead_runs(instance: dg.DagsterInstance, *, patient: bool) -> None:
    """Marks the runs whose process was killed as failed.

    The caller must hold the run lock, so any other run that claims to hold the lock is dead. Pass `patient` if the lock
    was free: a run that has not reached a free lock for minutes is dead too.
    """
    now = dt.datetime.now(dt.UTC)
    for record in instance.get_run_records(dg.RunsFilter(statuses=[dg.DagsterRunStatus.NOT_STARTED, *RUNNING])):
        run = record.dagster_run
        is_stuck = patient and run.status in RUNNING and now - record.update_timestamp > _LONGEST_START
        # In a home of format 1, a run on workers has a pulse tag in place of the lock tag.
        claims_lock = "held" in (run.tags.get(LOCK_TAG), run.tags.get("index_pipelines/pulse"))
        if is_stuck or claims_lock:
            instance.add_run_tags(run.run_id, {DIED_TAG: "true"})
            instance.report_run_failed(run, "Its process ended before the run did. Nothing is half written.")
