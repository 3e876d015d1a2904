"""The gate's decisions, in memory.

The index starts on the 1st, is on record from the 5th, and is published at 100 through the 10th.
A run reaches the 15th.
"""

import datetime as dt

import numpy as np
import pandas as pd
import pytest

from index_pipelines.governance.gate import decide
from index_pipelines.indices.causes import RECALCULATION, UPGRADE, Cause, CauseId, Change
from index_pipelines.indices.findings import Finding
from index_pipelines.indices.flags import Flag, FlagImpact
from index_pipelines.indices.holds import Hold
from index_pipelines.indices.publication import Proposal, Record
from index_pipelines.market.decisions import Decision
from index_pipelines.rulebook.operating import Corrections


def day(number):
    return np.datetime64(f"2024-01-{number:02}")


def levels(last, changed=()):
    numbers = range(1, last + 1)
    return pd.DataFrame(
        {
            "date": np.array([day(number) for number in numbers], "datetime64[us]"),
            "variant": "price",
            "currency": "USD",
            "level": [dict(changed).get(number, 100.0) for number in numbers],
            "on_record": [number >= 5 for number in numbers],
        }
    )


def corrections(status, changed):
    rows = levels(10, changed).rename(columns={"level": "correct_level"}).drop(columns="on_record")
    rows = rows[rows["date"].dt.day.isin(changed)]
    rows = rows.assign(segment_id=pd.Series(None, rows.index, "str"))
    return rows.assign(status=status, published_level=100.0, cause="a load", author="who", reason="why")


def impact(number, review=None):
    flag = Flag(day(number), "A", Finding.PRICE_SCALE, {"before": 1.0, "since": day(number) - 1, "close": 100.0})
    return FlagImpact(flag, (day(number),), 50.0, review and day(review))


def acceptance(number):
    return Decision("accept_flags", day(number), day(number), "why", "who", flags=impact(number).flag.id)


def fault(number):
    return Hold(day(number), None, None, "no_level", "a dividend above the price")


def load(number, hour):
    """Returns the change that a load of prices, made at `hour` on the 15th, makes from the day `number`."""
    made_at = dt.datetime(2024, 1, 15, hour)
    cause = Cause(CauseId.of_load(made_at, "prices"), f"prices from {hour}.csv: A", "prices: A", made_at)
    return Change(dt.date(2024, 1, number), cause)


def decided(record=(), proposal=(), changed=(), causes=()):
    """Returns the gate's release, given the fields in which the record and the proposal differ from the usual."""
    stored = {"first_day": day(5), "last_published": day(10), "corrections": corrections("held", {})} | dict(record)
    rows = levels(15, changed)
    proposed = Proposal(day(1), day(15), lambda last: rows[rows["date"] <= last], **dict(proposal))
    published = levels(10)[lambda rows: rows["date"] <= stored["last_published"]]
    return decide(Record("toy", published, **stored), proposed, lambda _: causes)


HOLDS = {
    "nothing in doubt": ({}, {}, 15, []),
    "a flag on a new day": ({}, {"impacts": [impact(13), impact(12)]}, 11, [12, 13]),
    "a flag beyond the run": ({}, {"impacts": [impact(16)]}, 15, []),
    "an accepted flag": ({"acceptances": [acceptance(12)]}, {"impacts": [impact(12), impact(13)]}, 12, [13]),
    "a flag that restates nothing": ({}, {"impacts": [impact(8)]}, 15, []),
    "a flagged correction": ({}, {"impacts": [impact(8)], "last_restated": day(8)}, None, [8]),
    "a flag that went out before": (
        {"published_flags": {impact(8).flag.id}},
        {"impacts": [impact(8)], "last_restated": day(10)},
        15,
        [],
    ),
    "an acceptance taken back": ({"former_acceptances": [acceptance(8)]}, {"impacts": [impact(8)]}, None, [8]),
    "and given again": (
        {"former_acceptances": [acceptance(8)], "acceptances": [acceptance(8)]},
        {"impacts": [impact(8)]},
        15,
        [],
    ),
    "taken back in the back-test": ({"former_acceptances": [acceptance(3)]}, {"impacts": [impact(3)]}, 15, []),
    "a reopened review's pro forma": ({}, {"impacts": [impact(8, review=19)]}, None, [8]),
    "a fixed review": ({}, {"impacts": [impact(8, review=19)], "fixed_reviews": {day(19)}}, 15, []),
    "a fault": ({}, {"faults": [fault(14)], "impacts": [impact(15)]}, 13, [14, 15]),
    "a fault that is still to come": ({}, {"faults": [fault(22)]}, 15, [22]),
    "a hold that a backfill does not reach": ({"later_holds": [fault(22)]}, {}, 15, [22]),
    "a flag on the first day": (
        {"last_published": day(1) - 1, "first_day": day(1)},
        {"impacts": [impact(1)]},
        None,
        [1],
    ),
}


@pytest.mark.parametrize(("record", "proposal", "through", "held"), HOLDS.values(), ids=HOLDS)
def test_how_far_the_levels_go(record, proposal, through, held):
    release = decided(record, proposal)
    assert release.through == (through and day(through))
    assert (None if release.levels is None else len(release.levels)) == through
    assert [hold.day for hold in release.holds] == list(map(day, held))
    assert release.effects == []


# The 8th is off by 100 bp, two days before the last published one.
WRONG = {8: 101.0}
POLICIES = {
    "restate": ({}, None, [8], {}),
    "recent enough": ({"policy": "limited", "within_days": 2}, None, [8], {}),
    "large enough": ({"policy": "limited", "above_bp": 99}, None, [8], {}),
    "neither": (
        {"policy": "limited", "within_days": 1, "above_bp": 101},
        None,
        [],
        dict.fromkeys([8, 9, 10], "forward"),
    ),
    "waits": ({"policy": "approval"}, None, [], {8: "held"}),
    "approved": ({"policy": "approval"}, ("approved", WRONG), [8], {}),
    "declined": ({"policy": "approval"}, ("declined", WRONG), [], dict.fromkeys([8, 9, 10], "forward")),
    "another level was approved": ({"policy": "approval"}, ("approved", {8: 102.0}), [], {8: "held"}),
}


@pytest.mark.parametrize(("policy", "answer", "restated", "standing"), POLICIES.values(), ids=POLICIES)
def test_what_becomes_of_a_wrong_level(policy, answer, restated, standing):
    record = {"policy": Corrections(**policy)} | ({"corrections": corrections(*answer)} if answer else {})
    release = decided(record, changed=WRONG, causes=[load(8, 1)])
    decision = release.corrections
    assert decision.restatements["date"].dt.day.tolist() == restated
    assert dict(zip(decision.corrections["date"].dt.day, decision.corrections["status"], strict=True)) == standing
    assert bool(decision.hold) == ("held" in standing.values())
    assert bool(release.effects) == bool(restated)


@pytest.mark.parametrize(("number", "is_held"), [(4, False), (5, True)])
def test_an_upgrade_restates_a_back_test_but_no_level_on_record(number, is_held):
    decision = decided(changed={number: 101.0}, causes=[Change(dt.date.min, UPGRADE)]).corrections
    assert (bool(decision.hold), len(decision.restatements)) == (is_held, 0 if is_held else 1)


def test_each_restated_day_names_the_causes_that_reach_it_and_clients_get_no_file_name():
    early, late, too_late = load(6, 1), load(9, 2), load(14, 3)
    release = decided(changed={7: 101.0, 9: 101.0}, causes=[early, late, too_late])
    assert [(effect.date.day, effect.cause) for effect in release.effects] == [(7, early.cause), (9, late.cause)]
    rows = release.corrections.restatements
    assert rows["cause"].tolist() == ["prices from 1.csv: A", "prices from 1.csv: A | prices from 2.csv: A"]
    assert rows["client_cause"].tolist() == ["prices: A", "prices: A | prices: A"]


@pytest.mark.parametrize(
    "waiting", [{"holds": [fault(12)]}, {"corrections": corrections("held", {8: 101.0})}], ids=["a day", "a correction"]
)
def test_the_end_of_a_hold_names_what_has_happened_since_it_began(waiting):
    slip, mend = load(8, 1), load(8, 3)
    record = waiting | {"held_since": dt.datetime(2024, 1, 15, 2)}
    assert [(effect.kind, effect.cause) for effect in decided(record, causes=[slip, mend]).effects] == [
        ("released", mend.cause)
    ]
    assert [effect.cause for effect in decided(record).effects] == [RECALCULATION]


def test_a_hold_that_is_found_again_has_not_ended():
    assert decided({"holds": [fault(12)]}, {"faults": [fault(12)]}, causes=[load(8, 1)]).effects == []
