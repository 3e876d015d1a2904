"""Acceptances that were made under the release d0c3e10 still hold, however the flags are worded.

`build_accepted.py` says what is in the home.
"""

import json
from pathlib import Path

import pytest

from index_pipelines.indices.findings import WORDING
from tests.desk import TOY_DAYS, played_once, price_rows

pytestmark = pytest.mark.without_dagster


@played_once
def restore(desk):
    desk.do("restore", Path(__file__).with_name("accepted.zip"))


@pytest.fixture
def reworded(desk, monkeypatch):
    restore(desk)
    for finding in WORDING:
        monkeypatch.setitem(WORDING, finding, "Something else is said.")
    return desk


@pytest.mark.parametrize(("index_id", "flags"), [("waiting", 3), ("twice", 2)])
def test_accepted_flags_stay_accepted(reworded, index_id, flags):
    assert len(reworded.export("holds", index=index_id)) == flags
    reworded.step(index=index_id, registered=True)
    assert reworded.export("levels", index=index_id)["date"].max() == TOY_DAYS[-1]
    assert reworded.export("holds", index=index_id).empty


def test_a_stored_hold_can_be_accepted_and_another_value_is_held_again(reworded):
    reworded.act("accept", "held")
    assert reworded.levels(index="held", variant="gross").tolist() == [1000, 1000, 750, 750]
    reworded.load(prices=price_rows(TOY_DAYS[2:], A=[25, 25]))
    [hold] = reworded.step(index="held", registered=True)["levels"].holds
    assert (hold.subject, hold.detail[:23]) == ("2024-01-04 A move_without_event", "Something else is said.")


def test_the_audit_log_reads_as_it_did(reworded):
    """These are the entries that d0c3e10 printed."""
    restated = "1 level of restated restated, from {0}; 1 level of less restated, from {0}"
    flags = "; ".join(
        f"released 2024-01-04 {flag}" for flag in ("A move_without_event", "B dividend_scale", "fx_inverted")
    )
    assert [(act["act"], act["changed"]) for act in json.loads(reworded.do("acts", "--json").out)] == [
        ("withdraw", "prices: 1 rows out, 1 back; " + restated.format("2024-01-04")),
        ("set_price", restated.format("2024-01-05")),
        ("accept_flags", flags),
        ("accept_flags", "released 2024-01-04 rate_missing; released 2024-01-04 series_jump"),
    ]


def test_a_stored_cause_has_no_file_name_for_clients(reworded):
    assert reworded.export("restatements", index="less")["client_cause"].tolist() == [
        "restated was restated: prices: close of D on 2024-01-04",
        "restated was restated: prices, withdrawn by the committee: the wrong vendor: close of D on 2024-01-04",
        "restated was restated: overrides: set_price D by the committee: a fair value",
    ]
