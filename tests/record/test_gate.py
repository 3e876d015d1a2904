"""The gate's decisions, in memory."""

import numpy as np
import pytest

from index_pipelines.governance.gate import Proposal, Record, release
from index_pipelines.governance.holds import Hold
from index_pipelines.indices.equity.impacts import FlagImpact
from index_pipelines.indices.equity.quality.scope import Flag
from index_pipelines.market.decisions import Decision


def day(number):
    return np.datetime64(f"2024-01-{number:02}")


def doubt(number, review=None):
    return FlagImpact(
        Flag(day(number), "A", "price_scale", f"on {number}"), (day(number),), 50.0, review and day(review)
    )


def acceptance(number):
    return Decision("accept_flags", day(number), day(number), "why", "who", flags=doubt(number).flag.id)


def fault(number):
    return Hold(day(number), None, None, "no_level", "a dividend above the price")


# The index starts on the 1st, is on record from the 5th, and is published through the 10th. A run reaches the 15th.
CASES = {
    "nothing in doubt": ({}, {}, 15, []),
    "a flag on a new day": ({}, {"doubts": [doubt(13), doubt(12)]}, 11, [12, 13]),
    "a flag beyond the run": ({}, {"doubts": [doubt(16)]}, 15, []),
    "an accepted flag": ({"acceptances": [acceptance(12)]}, {"doubts": [doubt(12), doubt(13)]}, 12, [13]),
    "a flag that restates nothing": ({}, {"doubts": [doubt(8)]}, 15, []),
    "a flagged correction": ({}, {"doubts": [doubt(8)], "last_restated": day(8)}, None, [8]),
    "a flag that went out before": (
        {"published_flags": {doubt(8).flag.id}},
        {"doubts": [doubt(8)], "last_restated": day(10)},
        15,
        [],
    ),
    "an acceptance taken back": ({"former_acceptances": [acceptance(8)]}, {"doubts": [doubt(8)]}, None, [8]),
    "and given again": (
        {"former_acceptances": [acceptance(8)], "acceptances": [acceptance(8)]},
        {"doubts": [doubt(8)]},
        15,
        [],
    ),
    "taken back in the back-test": ({"former_acceptances": [acceptance(3)]}, {"doubts": [doubt(3)]}, 15, []),
    "a reopened review's pro forma": ({}, {"doubts": [doubt(8, review=19)]}, None, [8]),
    "a fixed review": ({"fixed_reviews": {day(19)}}, {"doubts": [doubt(8, review=19)]}, 15, []),
    "a fault": ({}, {"faults": [fault(14)], "doubts": [doubt(15)]}, 13, [14, 15]),
    "a fault that is still to come": ({}, {"faults": [fault(22)]}, 15, [22]),
    "a flag on the first day": ({"last_published": day(1) - 1, "first_day": day(1)}, {"doubts": [doubt(1)]}, None, [1]),
}


@pytest.mark.parametrize(("record", "proposal", "through", "held"), CASES.values(), ids=CASES)
def test_how_far_the_levels_go(record, proposal, through, held):
    record = Record(**{"first_day": day(5), "last_published": day(10)} | record)
    allowed = release(record, Proposal(day(1), day(15), **proposal))
    assert allowed.through == (through and day(through))
    assert [hold.day for hold in allowed.holds] == list(map(day, held))
