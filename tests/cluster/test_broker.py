"""What becomes of a step, given its workers' answers."""

from unittest.mock import Mock

import pytest
from celery.exceptions import WorkerLostError
from celery.result import EagerResult

from index_pipelines.errors import ClusterError
from index_pipelines.runner.cluster.broker import SentBatch

LOST = EagerResult("lost", WorkerLostError(), "FAILURE")
DONE = EagerResult("done", None, "SUCCESS")


def sent_with(*answers):
    broker, told = Mock(), []
    broker.app.send_task.side_effect = answers
    return SentBatch(broker, {}, told.append), told


def test_a_step_survives_two_lost_workers():
    sent, told = sent_with(LOST, LOST, DONE)
    assert [sent.is_done() for _ in range(3)] == [False, False, True]
    assert [message.rpartition(": ")[2] for message in told] == ["try 2 of 3.", "try 3 of 3."]


def test_a_step_that_kills_three_workers_is_not_offered_to_a_fourth():
    sent, _ = sent_with(LOST, LOST, LOST, DONE)
    assert [sent.is_done(), sent.is_done()] == [False, False]
    with pytest.raises(ClusterError, match="3 workers died on this step"):
        sent.is_done()


def test_a_step_that_a_worker_refuses_is_not_sent_again():
    sent, told = sent_with(EagerResult("refused", ValueError("no such store"), "FAILURE"), DONE)
    with pytest.raises(ClusterError, match="could not take the step: no such store"):
        sent.is_done()
    assert told == []
