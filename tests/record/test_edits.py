"""The rules of an index on record change only from a later day."""

import datetime as dt
import tomllib

import pytest

from index_pipelines.rulebook.edits import why_refused
from tests.record.five import JUNE, MARCH, RULES, go_on, members_at, start
from tests.support import rulebook_of

pytestmark = pytest.mark.without_dagster

PAST = dt.date(2024, 3, 15)
AMENDMENT = {"effective": "2024-03-01", "reason": "why", "author": "who", "selection": {"count": 4}}
SCREENS = {"size": {"measure": "market_cap", "min": 1.0}, "price": {"measure": "price", "min": 1.0, "max": 99.0}}
OLD = RULES | {"screens": SCREENS, "caps": {"one": {"limit": 0.5}}, "share_updates": {"threshold": 0.05}}


def test_an_edit_is_refused_and_the_amendment_that_it_shows_works(desk):
    start(desk, "2024-03-11")
    registered = (desk.home.rulebooks / "toy.toml").read_text()
    message = desk.refused("run", desk.rulebook(RULES | {"selection": {"count": 4, "rank_by": "market_cap"}}))
    assert (desk.home.rulebooks / "toy.toml").read_text() == registered
    assert "effective = 2024-03-18" in message

    path = desk.rulebook(RULES, name="Renamed", close={"time": dt.time(18)})
    path.write_text(f"{path.read_text()}\n{message[message.index('[[amendments]]') :]}")
    go_on(desk, "2024-06-28")
    assert (members_at(desk, MARCH), members_at(desk, JUNE)) == ("ABC", "ABCD")
    [amendment] = (act for act in desk.json("acts", "toy") if act["act"] == "amend")
    assert "2024-03-18" in amendment["subject"]


def test_an_edit_of_the_registered_file_is_refused_too(desk):
    start(desk, "2024-01-05")
    path = desk.home.rulebooks / "toy.toml"
    path.write_text(path.read_text().replace("count = 3", "count = 4"))
    assert "[[amendments]]" in desk.refused("run")
    assert "[[amendments]]" in desk.refused("rulebook", "check", "toy")
    assert members_at(desk, "2024-01-02") == "ABC"


def test_rules_are_free_until_something_is_on_record(desk):
    later = RULES | {"record_from": "2024-02-01"}
    start(desk, "2024-01-05", later)
    desk.rulebook(later | {"selection": {"count": 4, "rank_by": "market_cap"}})
    desk.step()
    assert members_at(desk, "2024-01-02") == "ABCD"


@pytest.mark.parametrize(
    "edit",
    [
        {"treatment": "kbw"},
        {"treatment": {"preset": "ice", "rights": "subscribe"}},
        {"screens": {"price": {"measure": "price", "min": 2.0}}},
        {"screens": dict(reversed(SCREENS.items()))},
        {"caps": {}, "tax_schedule": "treaty"},
        {"schedule": RULES["schedule"] | {"determination": {"day": 1}, "reconstitution_months": [6]}},
        {"share_updates": None, "weighting": {"by": "equal"}},
    ],
    ids=lambda edit: ", ".join(edit),
)
def test_the_amendment_gives_the_edited_rules(edit):
    edited = rulebook_of({name: value for name, value in (OLD | edit).items() if value is not None})
    message = why_refused(rulebook_of(OLD), edited, PAST)
    amended = rulebook_of(OLD | tomllib.loads(message[message.index("[[amendments]]") :]))
    assert repr(amended.on(dt.date(2024, 3, 18)).model_dump()) == repr(edited.model_dump())
    assert why_refused(rulebook_of(OLD), amended, PAST) is None


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ({}, {"base_value": 100}, "base_value. No amendment"),
        ({}, {"record_from": "2024-06-03"}, "record_from"),
        ({}, {"rounding": {"level": 2}}, "rounding"),
        ({}, {"live_date": "2024-02-01"}, "live_date"),
        ({"variants": ["price", "gross"]}, {}, "variants"),
        ({}, {"amendments": [AMENDMENT]}, "effective = 2024-03-18 or later"),
        ({"amendments": [AMENDMENT]}, {}, "Put it back"),
    ],
)
def test_other_edits_of_the_past(old, new, words):
    assert words in why_refused(rulebook_of(OLD | old), rulebook_of(OLD | new), PAST)


def test_what_changes_no_past_result_is_free():
    edit = {"name": "New", "variants": ["price", "gross"], "live_date": "2024-02-01", "checks": {"hold_above_bp": 5}}
    assert why_refused(rulebook_of(RULES), rulebook_of(RULES | edit), PAST) is None
