"""Lets commands calculate without Dagster, whose bookkeeping takes longer than a toy index does.

This suits tests of what is stored and printed. The command, the checks of the inputs, the calculation and the messages
are all the product's. Only the run history stays empty.
"""

import logging
from contextlib import contextmanager, nullcontext
from unittest import mock

from index_pipelines.assets.results import report_of
from index_pipelines.ingest.input_checks import check_inputs, unchecked_inputs
from index_pipelines.runner.closing import close
from index_pipelines.runner.work import Executor
from index_pipelines.schedules import execution


class _PlainRuns:
    def __init__(self, pipeline):
        self._pipeline = pipeline

    def check_inputs(self, _starting):
        if unchecked := unchecked_inputs(self._pipeline):
            states = check_inputs(self._pipeline, unchecked, "test")
            assert not [failure for state in states.values() for failure in state.failures]

    def calculate(self, rulebooks, end):
        failures = {}
        for done, since in close(self._pipeline, Executor(), {rulebook.id: end for rulebook in rulebooks}, "test"):
            if failure := report_of(self._pipeline, done, since, None, logging.getLogger(__name__)).failure:
                failures[done.rulebook.id] = failure
        return failures


@contextmanager
def plain_runs():
    """Makes `run`, `accept` and `approve` calculate in this process without a Dagster job, until the context ends."""
    with mock.patch.object(execution, "in_process", lambda pipeline: nullcontext(_PlainRuns(pipeline))):
        yield
