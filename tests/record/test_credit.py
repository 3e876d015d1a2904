"""The audit log credits each change to what really caused it."""

import datetime as dt
import hashlib

import pytest

from tests.desk import price_rows, values_in
from tests.record.five import RULES, go_on, start

pytestmark = pytest.mark.without_dagster

SLIP = {"A": {"2024-01-09": 1000}}
FOLLOWER = {"id": "less", "underlying": "toy", "decrement": {"points": 50}}
FOLLOWER |= {name: RULES[name] for name in ("base_date", "base_value", "record_from")}


def acts(desk, *index):
    """Lists the kind of each entry of the audit log, with the values in its account of what it changed."""
    entries = desk.json("acts", *index)
    return [(entry["act"], values_in(entry["changed"], "toy", "less", "prices", "screens")) for entry in entries]


def load_close(desk, name, day, **close):
    desk.do("load", desk.write(name, price_rows([day], **{key: [value] for key, value in close.items()})))


def test_a_backfill_does_not_hide_the_load_that_ends_a_hold(desk):
    start(desk, "2024-01-09", **SLIP)
    load_close(desk, "prices_late.csv", "2024-01-03", B=10.01)
    load_close(desk, "prices_mended.csv", "2024-01-09", A=10)
    desk.step("2024-01-04")
    desk.step()
    entries = desk.json("acts")
    assert {act["act"] for act in entries} == {"load"}
    [mended] = [act for act in entries if "prices_mended.csv" in act["subject"]]
    assert values_in(mended["changed"]) == ["2024-01-09", "A", "price_scale"]


def test_a_followers_log_has_what_changed_it_through_its_underlying(desk):
    start(desk, "2024-01-09", A={"2024-01-05": 11})
    desk.rulebook(FOLLOWER)
    desk.step(index="less")
    desk.load(prices=price_rows(["2024-01-06"], A=[15], **{name: [10] for name in "BCDE"}))
    desk.decide("disruptions", action="open_market", valid_from="2024-01-06", valid_to="2024-01-06")
    desk.step()
    desk.step(index="less")
    assert desk.restatement_causes("less") == [("source", "toy")]
    assert all(values_in(cause) == ["2024-01-06"] for cause in desk.export("restatements", index="less")["cause"])

    desk.act("override", "toy", "remove", "A", "--from", "2024-01-04")
    desk.step()
    desk.step(index="less")
    assert acts(desk, "less") == [
        ("source", ["2", "less", "2024-01-08"]),
        ("remove", ["4", "toy", "2024-01-05", "4", "less", "2024-01-05"]),
    ]


def test_taking_an_amendment_out_is_an_entry_of_its_own(desk):
    start(desk, "2024-02-20")
    nothing = {"screens": {"cheap": {"measure": "price", "max": 5}}}
    desk.rulebook(RULES, amendments=[{"effective": dt.date(2024, 3, 11), "author": "us", "reason": "cheap", **nothing}])
    go_on(desk, "2024-03-05")
    desk.rulebook(RULES)
    desk.step()
    assert acts(desk) == [("amend", ["screens"]), ("edit", ["2024-03-11", "2024-03-18", "no_review"])]


def test_a_decision_on_a_security_that_is_no_member_ends_no_hold(desk):
    start(desk, "2024-01-09")
    load_close(desk, "prices_wrong.csv", "2024-01-09", A=1000)
    desk.step()
    desk.act("override", "toy", "exclude", "E", "--from", "2024-01-04")
    desk.act("withdraw", "prices_wrong.csv")
    desk.step()
    assert acts(desk) == [
        ("exclude", []),
        ("withdraw", ["prices", "1", "1", "2024-01-09", "A", "price_scale", "toy"]),
    ]


def test_a_later_review_gives_a_decision_no_credit_for_an_earlier_restatement(desk):
    start(desk, "2024-01-05")
    desk.act("override", "toy", "include", "E", "--from", "2024-01-03")
    load_close(desk, "prices_late.csv", "2024-01-04", A=10.1)
    go_on(desk, "2024-03-20")
    assert ("include", []) in acts(desk)


def test_an_error_that_was_left_standing_is_named_when_its_day_is_restated(desk):
    start(desk, "2024-01-12", RULES | {"corrections": {"policy": "limited", "above_bp": 50}})
    load_close(desk, "prices_small.csv", "2024-01-09", B=10.05)
    desk.step()
    load_close(desk, "prices_large.csv", "2024-01-04", A=11)
    desk.step()
    large, small = desk.export("restatements").sort_values("date").to_dict("records")
    assert "prices_small.csv" not in large["cause"]
    assert values_in(small["cause"], "standing")[-5:-2] == ["standing", "2024-01-09", "prices_small.csv"]
    assert values_in(small["client_cause"], "standing")[-2:] == ["standing", "2024-01-09"]
    assert [act for act, _ in acts(desk)] == ["load", "standing"]


def test_a_back_test_takes_an_acceptance_under_a_flags_former_id(desk):
    back_test = {name: value for name, value in RULES.items() if name != "record_from"}
    start(desk, "2024-01-09", back_test, **SLIP)
    # The release d0c3e10 hashed the security, the kind and this sentence.
    flag = (
        "A price_scale The close goes from 10 on 2024-01-08 to 1000, a factor of about 100. Check whether one of them "
        "is in pence or cents, and the security's currency."
    )
    former_id = hashlib.sha256(flag.encode()).hexdigest()[:8]
    desk.rulebook(back_test, checks={"hold_publication": True})
    desk.decide("disruptions", action="accept_flags", valid_from="2024-01-09", valid_to="2024-01-09", flags=former_id)
    assert desk.step()["levels"].passed
