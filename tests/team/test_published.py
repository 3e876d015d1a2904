"""A client sees only what is published, through every table and route."""

import datetime as dt

import pytest

from index_pipelines.store.queries.pages import Page
from index_pipelines.store.tables import RESULT_KEYS
from index_pipelines.web.catalogue import CLIENTS_TABLES
from index_pipelines.web.published_rows import on_published_days
from tests.desk import TOY_CLOSES, TOY_DAYS, played_once
from tests.record import five
from tests.team.conftest import add_users

pytestmark = pytest.mark.without_dagster

INDEX = "/api/v1/indices/toy"
FIRST, SECOND, THIRD, FOURTH = TOY_DAYS


def test_the_changes_of_suspended_days_are_merged_into_the_next_published_day():
    def rows(text):
        lines = (line.split() for line in text.split(","))
        return [("toy", dt.date(2024, 1, int(day)), "price", name, float(shares)) for day, name, shares in lines]

    stored = rows("1 A 10, 1 B 10, 2 B 0, 2 C 5, 3 A 11, 3 C 0, 3 D 7, 4 A 12, 5 E 1")
    page = Page(["index_id", "date", "variant", "security_id", "index_shares"], stored, len(stored))
    shown = on_published_days("holdings", page, [dt.date(2024, 1, 1), dt.date(2024, 1, 4)])
    assert sorted(shown) == rows("1 A 10, 1 B 10, 4 A 12, 4 B 0, 4 D 7")


@played_once
def change_members_twice(desk):
    """SECRET is a member on the third day only, in place of B. Each member is a segment too."""
    desk.load_toy(closes=TOY_CLOSES | {"SECRET": [50] * 4})
    members = {FIRST: ("A", "B"), SECOND: ("A", "SECRET"), THIRD: ("A",)}
    desk.act("withdraw", "compositions.csv")
    rows = [
        {"index_id": "toy", "date": day, "security_id": name, "index_shares": 10}
        for day, names in members.items()
        for name in names
    ]
    desk.load(compositions=rows)
    desk.rulebook(segments=[{"id": "toy-{security_id}"}], variants=["price"])
    desk.run()
    add_users(desk)


def test_after_a_suspension_no_table_has_its_days(desk, web):
    change_members_twice(desk)
    desk.decide("disruptions", action="suspend_publication", valid_from=SECOND, valid_to=THIRD)
    client = web("cleo")
    assert THIRD in web("vic").get(f"{INDEX}/holdings").text
    for table in CLIENTS_TABLES:
        answer = client.get(f"{INDEX}/{table}")
        assert {row[RESULT_KEYS[table][1]] for row in answer.json()} <= {FIRST, FOURTH}, table
        # The fourth day's client files have its exit too, and the name of every segment that there has been.
        assert ("SECRET" in answer.text) == (table in ("adjustments", "segments")), table
    holdings = [
        (row["date"], row["security_id"], row["index_shares"]) for row in client.get(f"{INDEX}/holdings").json()
    ]
    assert holdings == [(FIRST, "A", 10), (FIRST, "B", 10), (FOURTH, "B", 0)]
    assert client.get(f"{INDEX}/holdings?from={THIRD}&limit=1").headers["X-Total-Count"] == "1"
    assert THIRD not in client.get(f"{INDEX}-b/holdings").text


def test_a_segment_that_begins_in_a_suspension_is_not_listed(desk, web):
    change_members_twice(desk)
    desk.decide("disruptions", action="suspend_publication", valid_from=THIRD)
    assert "toy-secret" in web("vic").get("/api/v1/indices").text
    listed = web("cleo").get("/api/v1/indices").json()
    assert [(row["index_id"], row["segment_count"]) for row in listed] == [("toy", 2), ("toy-a", 0), ("toy-b", 0)]
    assert "secret" not in web("cleo").get("/desk/indices/toy/segments").text


@pytest.mark.slow
def test_a_coming_reviews_shares_do_not_follow_a_held_close(desk, web):
    rules = five.RULES | {"weighting": {"by": "equal", "shares_fixed_at": "implementation"}}
    five.start(desk, "2024-03-11", rules)
    add_users(desk)
    desk.load(prices=five.closes("2024-03-12", "2024-03-13", A={"2024-03-13": 4}))
    desk.refused("run")

    def shares_of_a_over_b(name):
        rows = web(name).get(f"{INDEX}/weights?from={five.MARCH}").json()
        return rows[0]["index_shares"] / rows[1]["index_shares"]

    # Equal weights need equal shares at the published closes of 10, and 2.5 times as many of A at its held close of 4.
    assert (shares_of_a_over_b("vic"), shares_of_a_over_b("cleo")) == pytest.approx((2.5, 1))
