"""Brings indices up to date for the command line, through the same jobs that the UI starts.

`cli.running` calls `run_indices`, which takes the run lock, registers the rulebooks, and has `execution.py` run them.
"""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import TYPE_CHECKING

from index_pipelines.errors import DataError, IndexPipelinesError
from index_pipelines.ingest.input_checks import checking_ahead
from index_pipelines.kinds.interface import kind_of
from index_pipelines.market.arrays import Day, as_day
from index_pipelines.rulebook.model import IndexRules
from index_pipelines.runner.closing import why_blocked
from index_pipelines.runner.followers import followers_left_behind
from index_pipelines.runner.pipeline import Pipeline
from index_pipelines.store.home import Home
from index_pipelines.store.queries.inputs import has_market_data
from index_pipelines.store.registry import register
from index_pipelines.store.signature import Signature

if TYPE_CHECKING:
    from index_pipelines.schedules.execution import Runs

Tell = Callable[[str], None]
Launch = Callable[[Pipeline], AbstractContextManager["Runs"]]


def run_indices(
    home: Home,
    rulebooks: Sequence[IndexRules],
    to: Day | None,
    notify: Tell,
    starting: Tell,
    launch: Launch | None = None,
    signature: Signature | None = None,
) -> dict[str, str]:
    """Registers and runs each index, and returns the reason for each failure by the index's id.

    Underlyings must come before their followers. `notify` shows a warning, and `starting` the stage that begins.
    `launch` replaces the runs in this process, as for a cluster.
    """
    with home.run_lock(notify):
        pipeline, end, failures = _register_runnable(home, rulebooks, to, notify, signature)
        if len(failures) == len(rulebooks):
            return failures
        # Importing Dagster is slow, so the inputs are checked meanwhile.
        with checking_ahead(pipeline):
            from index_pipelines.schedules.execution import in_process
        with (launch or in_process)(pipeline) as runs:
            runs.check_inputs(starting)
            admitted = [rulebook for rulebook in rulebooks if rulebook.id not in failures]
            subject = admitted[0].id if len(admitted) == 1 else f"{len(admitted):,} indices"
            starting(f"Calculating {subject}")
            failures |= runs.calculate(admitted, end)
        home.warehouse.copy_to(home.analytics)
    for warning in pipeline.warnings:
        notify(warning)
    if behind := followers_left_behind(home, {rulebook.id for rulebook in rulebooks}, pipeline.inputs.as_of):
        names = " ".join(behind)
        notify(f"Levels were restated, so the indices that follow them are out of date: index-pipelines run {names}")
    return failures


def _register_runnable(
    home: Home, rulebooks: Sequence[IndexRules], to: Day | None, notify: Tell, signature: Signature | None
) -> tuple[Pipeline, Day, dict[str, str]]:
    """Registers the indices that can run.

    Returns the pipeline, the day to reach, and why each other index cannot run.
    """
    with home.warehouse.reading() as reader:
        has_data = has_market_data(reader)
    # On a new home, the first load may be under way.
    with nullcontext() if has_data else home.load_lock():
        pipeline = Pipeline(home)
    last_day = pipeline.inputs.last_day
    if to is not None and to > last_day:
        notify(f"The market data ends on {last_day}, so the run stops there.")
    failures: dict[str, str] = {}
    for rulebook in rulebooks:
        try:
            kind_of(rulebook).require_base_date(pipeline.inputs, rulebook)
            if to is not None and to < as_day(rulebook.base_date):
                raise DataError(f"--to {to} is before base_date {rulebook.base_date}. Give a later date.")
            if reason := why_blocked(pipeline, rulebook, failures):
                raise DataError(reason)
            register(home, rulebook, signature)
        except IndexPipelinesError as error:
            failures[rulebook.id] = str(error)
    end = last_day if to is None else min(to, last_day)
    return pipeline, end, failures
