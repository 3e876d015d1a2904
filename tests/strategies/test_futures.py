"""Futures and cash, against arithmetic that is written out here."""

import pandas as pd
import pytest

from index_pipelines import IndexPipelinesError, calculate
from index_pipelines.ingest.reading.cells import Conventions
from index_pipelines.ingest.series import read_series
from index_pipelines.ingest.tables.contracts import with_contract_months
from tests.desk import played_once
from tests.strategies.small import series
from tests.strategies.test_by_hand import compounded, kinds

pytestmark = pytest.mark.without_dagster

# New York is shut on 4 July 2024, so the third, fourth and fifth business days are the 3rd, the 5th and the 8th.
DAYS = ["2024-07-02", "2024-07-03", "2024-07-05", "2024-07-08", "2024-07-09"]
NEAR, FAR = [100, 110, 120, 90, 80], [200, 210, 240, 230, 253]
TERMS = {"root": "KC", "held": "HHKKNNQZZZZH", "roll_days": [3, 4]}
RULES = {"id": "roll", "currency": "USD", "calendar": "XNYS", "base_date": DAYS[0], "base_value": 1000}
ROLLED = (1.1, (120 + 240) / (110 + 210), 230 / 240, 1.1)
SIGNED = {"reason": "a limit day", "author": "the committee"}


def settlements(near=NEAR, far=FAR, days=DAYS):
    rows = [
        {"date": day, "root": "KC", "contract": contract, "settlement": price}
        for contract, prices in (("2024-08", near), ("2024-12", far))
        for day, price in zip(days, prices, strict=True)
    ]
    return pd.DataFrame(rows).dropna()


def rolled(terms=TERMS, rules=(), **tables):
    return calculate(RULES | {"futures": terms} | dict(rules), **{"futures_prices": settlements()} | tables)


def decided(action, first, last=None, **terms):
    row = {"index_id": "roll", "action": action, "valid_from": first, "valid_to": last or first}
    return pd.DataFrame([row | terms | SIGNED])


def test_a_roll_over_a_holiday():
    assert rolled().levels().tolist() == compounded(*ROLLED)


def test_a_deferred_roll_catches_up_at_the_next_close():
    index = rolled(disruptions=decided("defer_roll", DAYS[2]))
    assert index.levels().tolist() == compounded(*ROLLED[:2], (90 + 230) / (120 + 240), 1.1)
    assert kinds(index) == ["roll_deferred"]


@pytest.mark.parametrize(("first", "growth"), [(DAYS[2], (90 + 230) / (120 + 240)), (DAYS[1], 90 / 120)])
def test_a_roll_is_deferred_on_the_base_date_too(first, growth):
    index = rolled(rules={"base_date": DAYS[2]}, disruptions=decided("defer_roll", first, DAYS[2]))
    assert index.levels().tolist() == compounded(growth, 1.1)
    assert kinds(index) == ["roll_deferred"]


def test_a_daily_roll_is_deferred_on_the_base_date():
    # After the close of 1 July, 10 of the 19 business days from 18 June to 17 July are left.
    expiries = {"root": "KC", "contract": ["2024-06", "2024-08", "2024-12"]}
    expiries |= {"expiry": ["2024-06-18", "2024-07-17", "2024-12-18"]}
    tables = {"futures_contracts": pd.DataFrame(expiries), "disruptions": decided("defer_roll", DAYS[0])}
    index = rolled({"root": "KC", "positions": [1, 2]}, **tables)
    growths = (10 * 110 + 9 * 210) / (10 * 100 + 9 * 200), (8 * 120 + 11 * 240) / (8 * 110 + 11 * 210)
    assert index.levels().tolist()[:3] == compounded(*growths)


@pytest.mark.parametrize("day", [DAYS[0], "2024-07-04", DAYS[3]])
def test_a_deferral_on_a_day_with_no_roll_says_so(day):
    index = rolled(disruptions=decided("defer_roll", day))
    assert index.levels().tolist() == compounded(*ROLLED)
    assert f"No roll is due on {day}" in index.table("exceptions")["detail"].item()


@pytest.mark.parametrize(
    ("base_date", "message"),
    [
        ("2024-07-04", "not a business day of XNYS. Choose one that is, such as 2024-07-03 or 2024-07-05"),
        ("2024-07-01", "outside the settlements of KC, which run from 2024-07-02 to 2024-07-09"),
    ],
)
def test_a_base_date_that_cannot_be_used_names_days_that_can(base_date, message):
    with pytest.raises(IndexPipelinesError, match=message):
        rolled(rules={"base_date": base_date})


def test_a_set_price_takes_the_place_of_a_settlement_and_is_carried_like_one():
    overrides = decided("set_price", DAYS[3], security_id="KC 2024-12", price=228)
    index = rolled(futures_prices=settlements(far=[*FAR[:4], None]), overrides=overrides)
    assert index.levels().tolist() == compounded(*ROLLED[:2], 228 / 240, 1)
    assert kinds(index) == ["override", "settlement_missing"]


@pytest.mark.parametrize(("name", "message"), [("KCZ24", "as in KC 2024-03"), ("CC 2024-12", "not a contract of KC")])
def test_a_set_price_that_names_no_contract_of_the_index_is_refused(name, message):
    with pytest.raises(IndexPipelinesError, match=message):
        rolled(overrides=decided("set_price", DAYS[3], security_id=name, price=228))


def test_a_missing_settlement_is_carried_and_flagged_only_if_it_is_needed():
    index = rolled(futures_prices=settlements([100, 110, None, None, None], [None, *FAR[1:]]))
    assert index.levels().tolist() == compounded(1.1, (110 + 240) / (110 + 210), *ROLLED[2:])
    assert kinds(index) == ["settlement_missing"]
    with pytest.raises(IndexPipelinesError, match="KC 2024-12 is known by 2024-07-03"):
        rolled(futures_prices=settlements(far=[None, None, *FAR[2:]]))


@pytest.mark.parametrize(
    ("near", "growths"),
    [
        ([100, 110, -40, 90, 80], (1.1, 200 / 320, *ROLLED[2:])),
        ([100, -10, 120, 90, 80], (0, 0, 0, 0)),
    ],
)
def test_a_negative_settlement_counts_until_the_holding_is_worth_nothing(near, growths):
    index = rolled(futures_prices=settlements(near))
    assert index.levels().tolist() == compounded(*growths)
    assert "settlement_jump" in kinds(index)
    assert index.explain(DAYS[2] if growths[0] else DAYS[1]).unexplained == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize(
    ("rate_type", "interest"),
    [("simple", lambda days: 0.0001 * days), ("discount", lambda days: (1 / (1 - 0.0091)) ** (days / 91) - 1)],
)
def test_the_total_return_earns_a_simple_rate_or_a_bills(rate_type, interest):
    rates = pd.DataFrame({"rate_id": "bill", "date": DAYS, "rate": 0.036})
    index = rolled(TERMS | {"rate": "bill", "rate_type": rate_type}, {"variants": ["total"]}, interest_rates=rates)
    growths = (growth + interest(days) for growth, days in zip(ROLLED, [1, 2, 3, 1], strict=True))
    assert index.levels().tolist() == compounded(*growths)


def test_a_daily_roll_counts_the_days_as_scheduled():
    # From 17 to 31 October 2012 there were ten scheduled days, of which a storm closed the 29th and the 30th.
    days = ["2012-10-25", "2012-10-26", "2012-10-31"]
    contracts = {"root": "KC", "contract": ["2012-10", "2012-11", "2012-12", "2013-01"]}
    expiries = pd.DataFrame(contracts | {"expiry": ["2012-10-17", "2012-10-31", "2012-12-19", "2013-01-16"]})
    prices = settlements([10, 11, 12], [20, 21, 25], days).replace({"2024-08": "2012-11"})
    prices = prices.replace({"2024-12": "2012-12"})
    terms = {"root": "KC", "positions": [1, 2]}
    index = rolled(terms, {"base_date": days[0]}, futures_prices=prices, futures_contracts=expiries)
    assert index.levels().tolist() == compounded(
        (0.3 * 11 + 0.7 * 21) / (0.3 * 10 + 0.7 * 20), (0.2 * 12 + 0.8 * 25) / (0.2 * 11 + 0.8 * 21)
    )


def test_a_contract_with_no_expiry_is_refused_where_it_would_shift_the_positions():
    expiries = {"root": "KC", "contract": ["2024-06", "2024-07", "2024-12"]}
    expiries |= {"expiry": ["2024-06-18", "2024-07-17", "2024-12-18"]}
    with pytest.raises(IndexPipelinesError, match="KC 2024-08 has settlements"):
        rolled({"root": "KC", "positions": [1, 2]}, futures_contracts=pd.DataFrame(expiries))


def test_with_no_calendar_a_long_gap_is_flagged_and_an_unfinished_roll_is_noted():
    prices = settlements(NEAR[:3], FAR[:3], [*DAYS[:2], "2024-08-01"])
    rules = {name: value for name, value in RULES.items() if name != "calendar"}
    # Nothing shows whether 1 July was a business day, so that is an assumption.
    assert sorted(kinds(calculate(rules | {"futures": TERMS}, futures_prices=prices))) == [
        "assumed_value",
        "roll_deferred",
        "series_gap",
    ]


def test_cash_compounds_on_the_days_that_have_a_fixing():
    rates = pd.DataFrame({"rate_id": "overnight", "date": DAYS, "rate": [0.036, 0.054, 0.036, 0.036, 0.04]})
    index = calculate(RULES | {"cash": {"rate": "overnight"}}, interest_rates=rates)
    assert index.levels().tolist() == compounded(1.0001, 1.0003, 1.0003, 1.0001)


def test_an_index_at_zero_needs_no_more_settlements():
    index = rolled(futures_prices=settlements([100, -10, None, None, None], [None, None, None, None, 253]))
    assert index.levels().tolist() == [1000, 0, 0, 0, 0]
    assert kinds(index) == ["loss_limited", "settlement_jump"]


def test_reconcile_names_a_roll_that_the_other_side_deferred():
    theirs = pd.Series([1000, 1100, 1237.5, 1100, 1210], pd.to_datetime(DAYS))
    [gap] = rolled().reconcile(theirs).breaks
    assert (gap.causes[0].kind, gap.causes[0].removes) == ("roll_deferred", pytest.approx(1))


def test_a_root_that_is_written_in_two_ways_is_refused():
    prices = settlements()
    prices.loc[2, "root"] = "kc"
    with pytest.raises(IndexPipelinesError, match="row 3, column root: 'kc' is written 'KC'"):
        rolled(futures_prices=prices)


def month_of(code, day="2023-12-15"):
    rows = pd.DataFrame({"date": pd.to_datetime([day]), "root": "KC", "contract": [code]})
    rows, problems = with_contract_months(rows)
    return None if problems else rows["contract"].item()


def test_contracts_are_read_as_people_write_them():
    codes = "KCH24|KC H4|kch2024|H4|H24|Mar 24|MAR-24|Mar '24|March 2024|2024-03|202403|3/2024|2024-03-01|KCH4 Comdty"
    codes += "|KC 2024-03|/KCH24|KCH24.NYB"
    assert {month_of(code) for code in codes.split("|")} == {"2024-03"}
    assert (month_of("H0", "2029-06-01"), month_of("Z99", "1999-06-01")) == ("2030-03", "1999-12")


@pytest.mark.parametrize(
    "code", ["H3", "H1", "H", "CCH24", "2024-13", "2026-03-24", "Mar 13", "240501", "H1924", "24-Mar"]
)
def test_an_unclear_contract_is_refused(code):
    assert month_of(code) is None


@played_once
def stack(desk, last):
    """Runs the futures on record, with a basket and a leveraged index above them, on the first `last` days."""
    desk.load(futures_prices=settlements(NEAR[:last], FAR[:last], DAYS[:last]).replace({"2024-08": "KCQ24"}))
    on_record = RULES | {"record_from": DAYS[0], "variants": ["excess"]}
    basket = {"parts": ["roll"], "weight": "1000 / level", "reset": "daily", "trading_cost": 0.001}
    desk.do(
        "run",
        desk.rulebook(on_record, futures=TERMS),
        desk.rulebook(on_record, id="mix", basket=basket),
        desk.rulebook(on_record, id="twice", underlying="mix", leverage={"factor": 2}),
    )


def all_levels(desk):
    return desk.query("SELECT index_id, date, level FROM levels ORDER BY ALL")


def test_day_by_day_equals_one_run_and_a_correction_restates_the_stack_once(desk, capsys):
    stack(desk, 1)
    for day in DAYS[1:]:
        desk.load(futures_prices=settlements()[settlements()["date"] == day])
        desk.do("run")
    at_once = type(desk)(desk.folder / "at-once", capsys)
    at_once.folder.mkdir()
    stack(at_once, 5)
    assert (all_levels(desk), desk.query("FROM restatements")) == (all_levels(at_once), [])
    assert desk.levels(index="roll", variant="excess").tolist() == compounded(*ROLLED)
    desk.load(futures_prices=f"date,root,contract,settlement\n{DAYS[2]},KC,Aug 24,121")
    desk.do("run")
    desk.do("run")
    restated = "SELECT index_id, count(DISTINCT restated_at), min(date)::TEXT FROM restatements GROUP BY 1 ORDER BY 1"
    assert desk.query(restated) == [(name, 1, DAYS[2]) for name in ("mix", "roll", "twice")]
    assert all(desk.json("replay", name)["matches"] for name in ("roll", "mix"))


def test_a_client_recomputes_the_level_and_every_command_answers(desk):
    stack(desk, 3)
    rows = desk.files(DAYS[2], "roll")["workings"]
    change = (rows["exposure"] * (rows["underlying"] / rows["underlying_start"] - 1)).sum()
    assert rows["start_level"][0] * (1 + change) == pytest.approx(1237.5)
    assert "KC 2024-12" in desk.do("explain", "roll", DAYS[2]).out
    assert "trading cost" in desk.do("explain", "mix", DAYS[2]).out
    assert "HHKKNNQZZZZH" in desk.do("rulebook", "document", "roll").out
    assert "roll" in desk.do("backtest", desk.folder / "roll.toml").out
    desk.do("report", "roll", "--output", desk.folder / "roll.html")
    assert "1,237.50" in (desk.folder / "roll.html").read_text()


def test_a_decrement_needs_no_prices_of_securities(desk):
    stack(desk, 2)
    desk.do("run", desk.rulebook(RULES, id="less", variants=["excess"], underlying="roll", decrement={"points": 365}))
    assert desk.levels(index="less", variant="excess").tolist() == pytest.approx([1000, 1099])


def test_a_missing_settlement_holds_an_index_on_record(desk):
    stack(desk, 2)
    desk.load(futures_prices=f"date,root,contract,settlement\n{DAYS[2]},KC,2024-12,240")
    desk.refused("run")
    assert desk.holds("roll") == [(DAYS[2], None, "settlement_missing")]
    desk.act("accept", "roll")
    assert desk.levels(index="roll", variant="excess").tolist() == compounded(1.1, 350 / 320)


def test_a_set_price_releases_the_hold_of_a_missing_settlement_until_it_is_cancelled(desk):
    stack(desk, 2)
    desk.load(futures_prices=f"date,root,contract,settlement\n{DAYS[2]},KC,2024-12,240")
    desk.step(index="roll")
    override = ["override", "roll", "set_price", "KCQ24", "--from", DAYS[2]]
    desk.act(*override, "--to", DAYS[2], "--price", 116)
    desk.step(index="roll")
    assert desk.holds("roll") == []
    assert desk.levels(index="roll", variant="excess").tolist() == compounded(1.1, 356 / 320)
    desk.act(*override, "--cancel")
    desk.step(index="roll")
    assert desk.holds("roll") == [(DAYS[2], None, "settlement_missing")]


def test_a_cash_index_is_published_to_eight_decimals_unless_its_rulebook_names_others(desk):
    desk.load(interest_rates=pd.DataFrame({"rate_id": "overnight", "date": DAYS[:2], "rate": 0.0533}))
    rules = RULES | {"base_value": 1.0, "record_from": DAYS[0], "cash": {"rate": "overnight"}}
    # One day at 5.33% is 0.000148055...
    assert "1.00014806" in desk.do("run", desk.rulebook(rules)).out
    assert desk.files(DAYS[1], "roll")["levels"]["published_level"].tolist() == [1.00014806]
    desk.load(interest_rates=f"rate_id,date,rate\novernight,{DAYS[2]},0.05")
    desk.do("run", desk.rulebook(rules, published_decimals=4))
    assert desk.files(DAYS[2], "roll")["levels"]["published_level"].tolist() == [1.0004]


def above_the_roll(**tables):
    leverage = RULES | {"id": "twice", "underlying": "roll", "variants": ["excess"], "leverage": {"factor": 2}}
    return calculate(leverage, underlying=rolled(**tables))


def test_a_comparison_has_the_open_flags_of_the_indices_behind_it():
    equities = calculate(RULES | {"underlying": "under", "leverage": {"factor": 1}}, index_levels=series(FAR, DAYS))
    prices = settlements([100, 110, None, None, None])
    comparison = above_the_roll(futures_prices=prices).compare(equities)
    assert comparison.variant == "excess and price"
    assert comparison.figures["total_return"][1] == pytest.approx(0.265)
    flags = comparison.flags[["index_id", "date", "kind"]].astype(str).to_numpy().tolist()
    assert flags == [["roll", DAYS[2], "settlement_missing"]]
    assert above_the_roll(futures_prices=prices).compare(equities, start=DAYS[3]).flags.empty
    accepted = above_the_roll(futures_prices=prices, disruptions=decided("accept_flags", DAYS[2]))
    assert accepted.compare(equities).flags.empty


def test_backtest_and_compare_warn_of_a_carried_settlement(desk):
    desk.load(futures_prices=settlements([100, 110, None, None, None]))
    path = desk.rulebook(RULES, futures=TERMS)
    for command in (["backtest", path], ["compare", path, path]):
        assert f"{DAYS[2]} - settlement_missing" in desk.do(*command).err
    assert [flag["date"] for flag in desk.json("backtest", path)["flags"]] == [DAYS[2]]


def test_a_published_file_of_several_indices_gives_the_rows_of_ours(tmp_path):
    path = tmp_path / "official.csv"
    path.write_text("index,date,level\ncocoa,2024-07-02,50\nCoffee,2024-07-02,18\nCoffee,2024-07-03,19\n")
    notices = []
    assert read_series(path, Conventions(), notices.append, None, "excess", "coffee").tolist() == [18, 19]
    assert len(notices) == 1
    with pytest.raises(IndexPipelinesError, match="none is 'sugar'"):
        read_series(path, Conventions(), notices.append, None, "excess", "sugar")


def test_a_root_that_a_later_file_spells_differently_is_pointed_out(desk):
    rows = "date,root,contract,settlement\n2024-01-02,{},2024-03,100"
    assert "stored apart" not in desk.load(futures_prices=rows.format("KC")).err
    assert "the root kc is stored apart from KC" in desk.load(futures_prices=rows.format("kc")).err
