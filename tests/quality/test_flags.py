"""Each kind of suspicious data, on an index's members and on the whole market."""

import json

import dagster as dg
import pandas as pd
import pytest

from index_pipelines.errors import DataError
from index_pipelines.indices.equity.quality.flags import FLAG_KINDS, market_flags
from index_pipelines.kinds.step import FLAGS_CHECK
from index_pipelines.schedules.instance import open_instance
from tests.desk import TOY_DAYS, price_rows
from tests.support import TOY, calculate, market_of, rulebook_of

# The exchange is open on every weekday of these.
DAYS = pd.bdate_range("2024-07-08", periods=36).strftime("%Y-%m-%d").tolist()
MOVING = [100 + at % 3 for at in range(len(DAYS))]
RATES = [1.1 + at % 3 / 100 for at in range(len(DAYS))]


def event(kind, at=1, security_id="A", **terms):
    return {"security_id": security_id, "ex_date": DAYS[at], "kind": kind, **terms}


def split(new=2, old=1, **more):
    return event("split", new_shares=new, old_shares=old, **more)


def counts(*shares):
    return [{"date": day, "security_id": "A", "shares_outstanding": n} for day, n in zip(DAYS, shares, strict=False)]


def flags(closes=MOVING, events=(), rates=None, shares=None, volumes=(), **checks):
    """The flags of an index of A and B, which those of the whole market must match."""
    days, rules = DAYS[: len(closes)], TOY | {"base_date": DAYS[0], "variants": ["price"], "checks": checks}
    market = market_of(
        securities=f"security_id,currency\nA,{'EUR' if rates else 'USD'}\nB,USD",
        prices=pd.DataFrame(price_rows(days, A=closes, B=MOVING[: len(days)])).assign(volume=pd.Series(volumes)),
        compositions=[{"index_id": "toy", "date": DAYS[0], "security_id": name, "index_shares": 10} for name in "AB"],
        corporate_actions=list(events),
        fx=[{"date": d, "base": "EUR", "quote": "USD", "rate": r} for d, r in zip(days, rates or [], strict=False)],
        shares=shares,
    )
    found = [calculate(rules, market)["exceptions"], market_flags(market, rulebook_of(rules).checks)]
    own, whole = (
        [
            (row.kind, row.security_id, DAYS.index(f"{row.date:%Y-%m-%d}"), row.detail)
            for row in rows[rows["kind"].isin(FLAG_KINDS)].fillna({"security_id": ""}).itertuples()
        ]
        for rows in found
    )
    assert own == whole
    return own


def dividends_on(*days):
    return [event("cash_dividend", at, amount=1) for at in days]


SPIN_OFF = {"new_shares": 1, "old_shares": 1, "other_price": 1}
DIVIDENDS = [event("cash_dividend", amount=1, event_id=name) for name in ("E1", "E2")]
EXAMPLES = [
    ("price_scale", "A", 1, "pence", {"closes": [100, 1, 100]}),
    ("price_scale", "A", 1, "pence", {"closes": [1, 101, 102]}),
    ("split_without_move", "A", 1, "already adjusted", {"closes": [100, 100], "events": [split()]}),
    ("split_without_move", "A", 2, "already adjusted", {"closes": [100, None, 100], "events": [split()]}),
    ("split_inverted", "A", 1, "inverted", {"closes": [100, 200], "events": [split()]}),
    ("split_inverted", "A", 1, "inverted", {"closes": [100, 50], "events": [split(1, 2)]}),
    ("move_without_event", "A", 1, "missing split", {"closes": [100, 50.5, 51]}),
    ("move_without_event", "A", 1, "consolidation", {"closes": [10, 104, 103]}),
    ("move_without_event", "A", 1, "missing split", {"closes": [100, 50], "volumes": [1000, 5000]}),
    ("duplicate_event", "A", 1, "E1 and E2", {"events": DIVIDENDS}),
    ("duplicate_event", "A", 2, "status = cancelled", {"events": dividends_on(1, 2)}),
    ("duplicate_event", "A", 7, "near twins", {"events": dividends_on(4, 7)}),
    ("duplicate_event", "A", 2, "near twins", {"events": [event("spin_off", at, **SPIN_OFF) for at in (1, 2)]}),
    ("unknown_security", "a", 1, "Did you mean 'A'", {"events": [split(security_id="a")]}),
    ("price_stale_for_days", "A", 6, "missing prices", {"closes": [100, 101, *[None] * 7, 102]}),
    ("price_stale_for_days", "A", 29, "stuck", {"closes": MOVING[:20] + [MOVING[19]] * 16}),
    ("fx_stale_for_days", "", 6, "EUR/USD", {"rates": RATES[:2]}),
    ("fx_stale_for_days", "", 29, "stuck", {"rates": RATES[:20] + [RATES[19]] * 16}),
    ("fx_inverted", "", 1, "USD for one EUR", {"closes": [100, 101, 102], "rates": [1.1, 1 / 1.1, 1.1]}),
    ("share_count_jump", "A", 1, "its unit", {"shares": counts(1e6, 1e9, 1e6)}),
    (
        "identifier_returns",
        "A",
        9,
        "another",
        {"closes": [100, 101, *[None] * 7, 99], "events": [event("delisting", 2)]},
    ),
]


@pytest.mark.parametrize(("kind", "security_id", "at", "words", "data"), EXAMPLES, ids=[e[0] for e in EXAMPLES])
def test_a_fault_is_flagged_once_with_what_to_check(kind, security_id, at, words, data):
    [(*found, detail)] = flags(**data)
    assert found == [kind, security_id, at]
    assert words in detail
    assert "Check" in detail


def test_every_kind_has_an_example():
    # That one is raised only on record: tests/record/test_holds.py has it.
    in_a_home = {"dividend_scale", "dividend_replaced", "prices_on_closed_day"}
    assert {example[0] for example in EXAMPLES} == set(FLAG_KINDS) - in_a_home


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
    assert kind not in [flag[0] for flag in flags(**data)]
    assert [flag[0] for flag in flags(**data, **limit)] == [kind]


def test_a_distribution_of_the_whole_price_stops_the_run():
    with pytest.raises(DataError, match="E9"):
        flags(events=[event("special_dividend", amount=100, event_id="E9")])


SLIP = {"A": [100, 100, 1, 100], "B": [100, 100, 100, 100]}


def test_a_flag_is_a_warning_and_the_run_succeeds(desk):
    desk.load_toy(closes=SLIP)
    desk.run()
    assert desk.levels().tolist() == [1000, 1000, 505, 1000]
    assert desk.export("exceptions")[["security_id", "kind"]].to_numpy().tolist() == [["A", "price_scale"]]
    with open_instance(desk.home) as instance:
        key = dg.AssetCheckKey(dg.AssetKey(["toy", "levels"]), FLAGS_CHECK)
        found = instance.get_latest_asset_check_evaluation_record(key).evaluation
    assert (found.passed, found.severity) == (False, dg.AssetCheckSeverity.WARN)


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
    assert "2024-01-04  A  The close goes from 100" in report
    assert "toy: can run. Flags on its members: 1 price_scale" in report

    answer = desk.attempt("check", desk.folder / "toy.toml", "kix", "--json")
    found = json.loads(answer.out)
    toy, kix = found["indices"]
    assert answer.status == 1
    assert [(flag["security_id"], flag["kind"]) for flag in found["flags"]] == [("A", "price_scale")]
    assert (toy["stops_at"], toy["empty_columns"], toy["flags"]) == (None, {}, {"price_scale": 1})
    assert "shares.shares_outstanding" in kix["empty_columns"]
    assert desk.query("FROM levels") == []
