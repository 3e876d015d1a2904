"""Users' acceptances name flags by id, so no id may ever change."""

import hashlib

import numpy as np
import pytest

from index_pipelines.indices.findings import WORDING, Finding
from index_pipelines.indices.flags import Flag

DAY = np.datetime64("2024-01-04")
FACTS = {"before": 100.0, "since": DAY - 1, "close": 1.0}


def flag(security_id="A", finding=Finding.PRICE_SCALE, **facts):
    return Flag(DAY, security_id, finding, FACTS | facts)


def test_an_id_is_made_of_the_security_the_finding_and_the_values_alone(monkeypatch):
    monkeypatch.setitem(WORDING, Finding.PRICE_SCALE, "Other words.")
    expected = hashlib.sha256(b"A\nprice_scale\nbefore=100\nclose=1\nsince=2024-01-03").hexdigest()[:8]
    assert flag().id == flag(close=1 + 1e-15).id == expected


@pytest.mark.parametrize("other", [flag("B"), flag(close=1.01), flag(finding=Finding.MOVE_WITHOUT_EVENT, factor=100.0)])
def test_any_other_flag_has_other_ids(other):
    assert flag().known_ids.isdisjoint(other.known_ids)


def test_a_feed_that_is_stuck_again_is_a_new_flag():
    first, second = (Flag(day, "A", Finding.CLOSE_STUCK, {"days": 5, "on": day}) for day in (DAY, DAY + 60))
    assert first.id != second.id
