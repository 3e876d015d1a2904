"""What becomes of a step, given its workers' answers."""

from unittest.mock import Mock

import pytest
from celery.exceptions import WorkerLostError
from celery.result import EagerResult

from index_pipelines.errors import ClusterError
from index_pipelines.runner.cluster.broker import SentBatch, WorkersDiedError
from tests.desk import values_in

LOST = EagerResult("lost", WorkerLostError(), "FAILURE")
DONE = EagerResult("done", None, "SUCCESS")


def sent_with(*answers):
    """Returns a batch whose tries get these answers in turn, and the list that collects its notices."""
    broker, notices = Mock(), []
    broker.app.send_task.side_effect = answers
    return SentBatch(broker, {}, notices.append), notices


def test_a_step_survives_two_lost_workers():
    sent, notices = sent_with(LOST, LOST, DONE)
    assert [sent.is_done() for _ in range(3)] == [False, False, True]
    assert [values_in(message)[-2:] for message in notices] == [["2", "3"], ["3", "3"]]


def test_a_step_that_kills_three_workers_is_not_offered_to_a_fourth():
    sent, _ = sent_with(LOST, LOST, LOST, DONE)
    assert [sent.is_done(), sent.is_done()] == [False, False]
    with pytest.raises(WorkersDiedError, match=r"\b3\b"):
        sent.is_done()


def test_a_step_that_a_worker_refuses_is_not_sent_again():
    sent, notices = sent_with(EagerResult("refused", ValueError("no such store"), "FAILURE"), DONE)
    with pytest.raises(ClusterError, match="no such store") as refusal:
        sent.is_done()
    assert not isinstance(refusal.value, WorkersDiedError)
    assert notices == []
