"""One override for an index and all its children by `parent`."""

import pytest

from tests.desk import played_once
from tests.record import five
from tests.support import assert_has_values

pytestmark = pytest.mark.without_dagster

CHILDREN = {
    "top-two": {"parent": "toy", "selection": {"count": 2, "rank_by": "market_cap"}},
    "top-one": {"parent": "top-two", "selection": {"count": 1, "rank_by": "market_cap"}},
}
REMOVAL = ("override", "toy", "remove", "B", "--from", "2024-03-12")


@played_once
def start(desk):
    """Runs three generations until March's review is fixed. B is in the first two."""
    five.start(desk, "2024-03-11")
    for index_id, fields in CHILDREN.items():
        desk.rulebook(five.RULES, id=index_id, **fields)
        desk.step(index=index_id)


def holders_of_b(desk, day):
    return [
        name
        for name in ("toy", *CHILDREN)
        if "B" in set(desk.export("holdings", "--on", day, index=name)["security_id"])
    ]


def test_a_removal_reaches_each_descendant_that_holds_the_security_and_its_fixed_review(desk):
    start(desk)
    said = desk.act(*REMOVAL, "--descendants").out
    assert_has_values(said, "top-two: changed", "fixed review", five.MARCH, "top-one: unchanged")
    assert desk.query("SELECT index_id FROM overrides ORDER BY ALL") == [("top-two",), ("toy",)]
    desk.load(prices=five.closes("2024-03-12", "2024-03-19"))
    desk.do("run")
    assert holders_of_b(desk, "2024-03-11") == ["toy", "top-two"]
    assert holders_of_b(desk, "2024-03-12") == holders_of_b(desk, "2024-03-19") == []


def test_an_override_of_the_parent_alone_names_the_children_that_it_misses(desk):
    start(desk)
    assert_has_values(desk.act(*REMOVAL).out, "top-two", "--descendants")


def test_the_override_is_cancelled_for_all_at_once(desk):
    start(desk)
    desk.act(*REMOVAL, "--descendants")
    desk.act(*REMOVAL, "--descendants", "--cancel")
    assert desk.query("SELECT DISTINCT status FROM overrides") == [("cancelled",)]
