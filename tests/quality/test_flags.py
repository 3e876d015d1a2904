"""Each kind of suspicious data, on an index's members and on the whole market."""

import json
from unittest import mock

import dagster as dg
import numpy as np
import pandas as pd
import pytest

from index_pipelines.errors import DayError
from index_pipelines.indices.equity.quality import flags as quality_flags
from index_pipelines.indices.equity.quality.flags import FLAG_KINDS, market_flags
from index_pipelines.indices.findings import Finding
from index_pipelines.kinds.step import FLAGS_CHECK
from index_pipelines.schedules.instance import open_instance
from tests.desk import TOY_DAYS, price_rows
from tests.support import TOY, assert_has_values, calculate, market_of, rulebook_of

# The exchange is open on every weekday of these.
DAYS = pd.bdate_range("2024-07-08", periods=36).strftime("%Y-%m-%d").tolist()
MOVING = [100 + day % 3 for day in range(len(DAYS))]
RATES = [1.1 + day % 3 / 100 for day in range(len(DAYS))]
DATES = np.array(DAYS, dtype="datetime64[D]")


def event(kind, day=1, security_id="A", **terms):
    return {"security_id": security_id, "ex_date": DAYS[day], "kind": kind, **terms}


def split(new=2, old=1, **more):
    return event("split", new_shares=new, old_shares=old, **more)


def counts(*shares):
    return [{"date": day, "security_id": "A", "shares_outstanding": n} for day, n in zip(DAYS, shares, strict=False)]


def flags(closes=MOVING, events=(), rates=None, shares=None, volumes=(), **checks):
    """Returns the flags of an index of A and B, after checking that the whole market has the same ones."""
    days, rules = DAYS[: len(closes)], TOY | {"base_date": DAYS[0], "variants": ["price"], "checks": checks}
    market = market_of(
        securities=f"security_id,currency\nA,{'EUR' if rates else 'USD'}\nB,USD",
        prices=pd.DataFrame(price_rows(days, A=closes, B=MOVING[: len(days)])).assign(volume=pd.Series(volumes)),
        compositions=[{"index_id": "toy", "date": DAYS[0], "security_id": name, "index_shares": 10} for name in "AB"],
        corporate_actions=list(events),
        fx=[{"date": d, "base": "EUR", "quote": "USD", "rate": r} for d, r in zip(days, rates or [], strict=False)],
        shares=shares,
    )
    with mock.patch.object(quality_flags, "note_flags", wraps=quality_flags.note_flags) as note_flags:
        tables = [calculate(rules, market)["exceptions"], market_flags(market, rulebook_of(rules).checks)]
    flags_by_id = {flag.id: flag for call in note_flags.call_args_list for flag in call.args[0]}
    columns = ["kind", "security_id", "date", "detail", "finding_id"]
    of_index, of_market = (
        rows.loc[rows["kind"].isin(FLAG_KINDS), columns].fillna({"security_id": ""}).to_numpy().tolist()
        for rows in tables
    )
    assert of_index == of_market
    raised = [flags_by_id[finding_id] for *_, finding_id in of_index]
    assert of_index == [
        [flag.kind, flag.security_id or "", pd.Timestamp(flag.day), flag.detail, flag.id] for flag in raised
    ]
    return raised


def dividends_on(*days):
    return [event("cash_dividend", day, amount=1) for day in days]


def twins_on(first, second):
    return {"first_date": DATES[first], "second_date": DATES[second]}


SPIN_OFF = {"new_shares": 1, "old_shares": 1, "other_price": 1}
DIVIDENDS = [event("cash_dividend", amount=1, event_id=name) for name in ("E1", "E2")]
EURO = {"base": "EUR", "quote": "USD"}
# Each example has the finding, the security and the day of its flag, some of the flag's facts, and the faulty data.
EXAMPLES = [
    (Finding.PRICE_SCALE, "A", 1, {"before": 100, "close": 1}, {"closes": [100, 1, 100]}),
    (Finding.PRICE_SCALE, "A", 1, {"before": 1, "close": 101}, {"closes": [1, 101, 102]}),
    (Finding.SPLIT_WITHOUT_MOVE, "A", 1, {"new": 2, "old": 1}, {"closes": [100, 100], "events": [split()]}),
    (Finding.SPLIT_WITHOUT_MOVE, "A", 2, {"since": DATES[0]}, {"closes": [100, None, 100], "events": [split()]}),
    (Finding.SPLIT_INVERTED, "A", 1, {"new": 2, "old": 1}, {"closes": [100, 200], "events": [split()]}),
    (Finding.SPLIT_INVERTED, "A", 1, {"new": 1, "old": 2}, {"closes": [100, 50], "events": [split(1, 2)]}),
    (Finding.MOVE_WITHOUT_EVENT, "A", 1, {"before": 100, "close": 50.5}, {"closes": [100, 50.5, 51]}),
    (Finding.MOVE_WITHOUT_EVENT, "A", 1, {"before": 10, "close": 104}, {"closes": [10, 104, 103]}),
    (Finding.MOVE_WITHOUT_EVENT, "A", 1, {"before": 100, "close": 50}, {"closes": [100, 50], "volumes": [1000, 5000]}),
    (Finding.SAME_DAY_TWINS, "A", 1, {"events": "E1 and E2"}, {"events": DIVIDENDS}),
    (Finding.NEAR_TWINS, "A", 2, twins_on(1, 2), {"events": dividends_on(1, 2)}),
    (Finding.NEAR_TWINS, "A", 7, twins_on(4, 7), {"events": dividends_on(4, 7)}),
    (Finding.NEAR_TWINS, "A", 2, twins_on(1, 2), {"events": [event("spin_off", day, **SPIN_OFF) for day in (1, 2)]}),
    (Finding.MISSPELT_SECURITY, "a", 1, {"similar": "A"}, {"events": [split(security_id="a")]}),
    (Finding.CLOSE_MISSING, "A", 6, {"days": 5, "since": DATES[1]}, {"closes": [100, 101, *[None] * 7, 102]}),
    (Finding.CLOSE_STUCK, "A", 29, {"days": 10}, {"closes": MOVING[:20] + [MOVING[19]] * 16}),
    (Finding.FX_STOPPED, None, 6, EURO | {"days": 5, "since": DATES[1]}, {"rates": RATES[:2]}),
    (Finding.FX_STUCK, None, 29, EURO | {"days": 10}, {"rates": RATES[:20] + [RATES[19]] * 16}),
    (Finding.FX_FLIPPED, None, 1, EURO | {"before": 1.1}, {"closes": [100, 101, 102], "rates": [1.1, 1 / 1.1, 1.1]}),
    (Finding.SHARE_COUNT_JUMP, "A", 1, {"before": 1e6, "count": 1e9}, {"shares": counts(1e6, 1e9, 1e6)}),
    (
        Finding.IDENTIFIER_RETURNS,
        "A",
        9,
        {"left": DATES[2], "last": DATES[1]},
        {"closes": [100, 101, *[None] * 7, 99], "events": [event("delisting", 2)]},
    ),
]


@pytest.mark.parametrize(
    ("finding", "security_id", "day", "facts", "data"), EXAMPLES, ids=[example[0].kind for example in EXAMPLES]
)
def test_a_fault_is_flagged_once_with_what_to_check(finding, security_id, day, facts, data):
    [flag] = flags(**data)
    assert (flag.finding, flag.security_id, flag.day) == (finding, security_id, DATES[day])
    assert {name: flag.facts[name] for name in facts} == facts
    assert "Check" in flag.detail


def test_every_kind_has_an_example():
    # These kinds are tested in a home, by tests/record/test_holds.py among others.
    in_a_home = {"dividend_scale", "dividend_replaced", "prices_on_closed_day"}
    in_test_evidence = {"contradicts_holdings", "dividend_maybe_in_close", "thin_history"}
    assert {example[0].kind for example in EXAMPLES} == set(FLAG_KINDS) - in_a_home - in_test_evidence


@pytest.mark.parametrize(
    "data",
    [
        {"rates": RATES, "shares": counts(1e6, 1.1e6)},
        {"closes": [100, 51, 52], "events": [split()], "shares": counts(1e6, 2e6)},
        {"closes": [10, 98], "events": [event("consolidation", new_shares=1, old_shares=10)]},
        {"closes": [100, 50], "events": [event("special_dividend", amount=50)]},
        {"closes": [100, 50], "events": [event("spin_off", new_shares=1, old_shares=1, other_price=50)]},
        {"closes": [100, 62, 80]},
        {"closes": [100, 50], "volumes": [1000, 30000]},
        {"closes": [100, 101, *[None] * 7, 102], "events": [event("suspension", 2)]},
        {"events": [DIVIDENDS[0], DIVIDENDS[1] | {"amount": 2}]},
        {"events": [DIVIDENDS[0], DIVIDENDS[1] | {"status": "cancelled"}]},
        {"rates": [1.1] * len(DAYS)},
        # A weekly payer, with one week a day short, and a monthly one.
        {"events": dividends_on(3, 8, 12, 18, 23)},
        {"events": dividends_on(1, 23)},
        {"events": [*dividends_on(1), event("cash_dividend", 2, amount=2), event("special_dividend", 3, amount=1)]},
    ],
)
def test_sound_data_has_no_flag(data):
    assert flags(**data) == []


@pytest.mark.parametrize(
    ("kind", "limit", "data"),
    [
        ("price_scale", {"scale_tolerance": 0.6}, {"closes": [150, 1]}),
        ("move_without_event", {"smallest_split": 1.5}, {"closes": [150, 100]}),
        ("move_without_event", {"split_tolerance": 0.1}, {"closes": [100, 54]}),
        ("move_without_event", {"largest_move": 1.6}, {"closes": [100, 60]}),
        ("price_stale_for_days", {"stale_days": 2}, {"closes": [100, None, None, 101]}),
        ("price_stale_for_days", {"unchanged_days": 3}, {"closes": MOVING[:8] + [MOVING[7]] * 3}),
        ("fx_inverted", {"fx_move": 0.01}, {"closes": [100, 101], "rates": [1.02, 1 / 1.02]}),
        ("duplicate_event", {"twin_days": 5}, {"events": dividends_on(1, 6)}),
        ("share_count_jump", {"share_jump": 1.2}, {"shares": counts(1e6, 1.3e6)}),
    ],
)
def test_a_threshold_is_a_rulebook_field(kind, limit, data):
    assert kind not in [flag.kind for flag in flags(**data)]
    assert [flag.kind for flag in flags(**data, **limit)] == [kind]


def test_a_distribution_of_the_whole_price_stops_the_run():
    with pytest.raises(DayError, match="E9") as error:
        flags(events=[event("special_dividend", amount=100, event_id="E9")])
    assert str(error.value.day) == DAYS[1]


SLIP = {"A": [100, 100, 1, 100], "B": [100, 100, 100, 100]}


def test_a_flag_is_a_warning_and_the_run_succeeds(desk):
    desk.load_toy(closes=SLIP)
    desk.run()
    assert desk.levels().tolist() == [1000, 1000, 505, 1000]
    assert desk.export("exceptions")[["security_id", "kind"]].to_numpy().tolist() == [["A", "price_scale"]]
    with open_instance(desk.home) as instance:
        key = dg.AssetCheckKey(dg.AssetKey(["toy", "levels"]), FLAGS_CHECK)
        evaluation = instance.get_latest_asset_check_evaluation_record(key).evaluation
    assert (evaluation.passed, evaluation.severity) == (False, dg.AssetCheckSeverity.WARN)


@pytest.mark.slow
def test_a_rulebook_can_hold_publication_until_the_flags_are_accepted(desk):
    desk.load_toy(closes=SLIP)
    message = desk.refused("run", desk.rulebook(checks={"hold_publication": True}))
    assert "2024-01-04 A price_scale" in message
    assert "accept_flags" in message
    assert desk.query("FROM levels") == []
    assert list(desk.home.published.rglob("*.csv")) == []
    desk.decide("disruptions", action="accept_flags", valid_from=TOY_DAYS[1], valid_to=TOY_DAYS[1])
    with pytest.raises(AssertionError, match="price_scale"):
        desk.step()
    desk.decide("disruptions", action="accept_flags", valid_from=TOY_DAYS[2], valid_to=TOY_DAYS[2])
    desk.run()
    assert desk.levels().tolist() == [1000, 1000, 505, 1000]


def test_check_reports_flags_and_what_an_index_lacks(desk):
    assert "0 flags" in desk.do("check").out
    desk.load_toy(closes=SLIP)
    report = desk.do("check", desk.folder / "toy.toml").out
    assert_has_values(report, "price_scale", "2024-01-04", "A", 100, 1)
    assert_has_values(report, "toy: can run", "1 price_scale")

    answer = desk.attempt("check", desk.folder / "toy.toml", "kix", "--json")
    inspection = json.loads(answer.out)
    toy, kix = inspection["indices"]
    assert answer.status == 1
    assert [(flag["security_id"], flag["kind"]) for flag in inspection["flags"]] == [("A", "price_scale")]
    assert (toy["stops_at"], toy["empty_columns"], toy["flags"]) == (None, {}, {"price_scale": 1})
    assert "shares.shares_outstanding" in kix["empty_columns"]
    assert desk.query("FROM levels") == []
