"""Strategy indices from day to day, and on record."""

import json

import numpy as np
import pandas as pd
import pytest

from index_pipelines import open_home
from index_pipelines.schedules.unattended import build_definitions
from index_pipelines.store.registry import registered
from tests.desk import TOY_DAYS, Desk, price_rows
from tests.strategies.small import DAYS, pair, rates, rules, series
from tests.support import TOY, assert_has_values

pytestmark = pytest.mark.without_dagster

TWICE = {"factor": 2, "rate": "overnight"}
STEADY = [0.036] * 5


def state_of(desk):
    """Returns the state of the home's only index, and its detail."""
    [status] = json.loads(desk.do("status", "--json").out)["indices"]
    return status["standing"]["state"], status["standing"]["detail"]


def test_three_commands_lead_from_a_download_to_a_risk_control(desk, monkeypatch):
    monkeypatch.chdir(desk.folder)
    days = pd.bdate_range("2024-01-01", periods=40)
    closes = 100 * 1.01 ** (np.arange(40) % 2)
    desk.do("load", desk.write("SP500.csv", {"observation_date": days, "SP500": closes}), "--table", "index_levels")
    desk.do("rulebook", "new", "--example", "risk-control", "--underlying", "sp500")
    desk.do("run", "risk-control.toml")
    exposure = 0.1 / (np.log(1.01) * 252**0.5)
    assert desk.levels(index="risk-control").iloc[:2].tolist() == pytest.approx([1000, 1000 * (1 - exposure / 101)])
    assert "exposure" in desk.do("explain", "risk-control", f"{days[-1]:%Y-%m-%d}").out
    state, detail = state_of(desk)
    assert state == "late"
    assert_has_values(detail, "sp500", "2024-02-26")
    assert json.loads(desk.do("replay", "risk-control", "--json").out)["matches"]
    graph = build_definitions(desk.home, registered(desk.home).values()).resolve_asset_graph()
    [levels] = (node for node in graph.asset_nodes if node.key.path == ["risk-control", "levels"])
    assert {key.path[-1] for key in levels.parent_keys} == {"index_levels", "interest_rates"}


def on_record(desk, fixings):
    desk.load(index_levels=series(), interest_rates=rates(fixings))
    desk.rulebook(rules(leverage=TWICE, record_from=DAYS[0]))
    return desk.step(index="mine")["levels"]


@pytest.mark.slow
def test_a_missing_rate_holds_its_day_until_it_is_loaded_or_accepted(desk):
    assert [str(hold.day) for hold in on_record(desk, [0.036, None, 0.036, None, None]).holds] == [DAYS[2], DAYS[4]]
    assert list(desk.levels(index="mine").index) == DAYS[:2]
    desk.load(interest_rates=rates([0.024], DAYS[1:2]))
    desk.step(index="mine")
    assert desk.levels(index="mine").iloc[-1] == pytest.approx(1000 * 1.1999 * 0.7998 * 1.1999)
    state, detail = state_of(desk)
    assert state == "held"
    assert_has_values(detail, "2021-06-02", "rate_missing")
    desk.act("accept", "mine")
    assert list(desk.levels(index="mine").index) == DAYS
    assert desk.export("restatements", index="mine").empty


@pytest.mark.slow
def test_a_slip_in_a_published_rate_changes_nothing_until_it_is_mended(desk):
    on_record(desk, STEADY)
    before = desk.levels(index="mine")
    desk.load(interest_rates=rates([0.36], DAYS[1:2]))
    assert desk.step(index="mine")["levels"].withheld
    assert desk.levels(index="mine").equals(before)
    desk.load(interest_rates=rates([0.024], DAYS[1:2]))
    desk.step(index="mine")
    restated = desk.export("restatements", index="mine")
    assert restated["date"].tolist() == DAYS[2:]
    assert desk.query("SELECT DISTINCT cause_kind FROM effects") == [("load",)]
    assert_has_values(restated["cause"][0], "interest_rates", "interest_rates.csv", "overnight", "2021-05-28")


@pytest.mark.slow
def test_an_index_on_record_takes_a_coming_change_of_rate_and_no_other(desk):
    on_record(desk, STEADY)
    past, coming = (TWICE | {"rate_changes": [{"effective": day, "rate": "new"}]} for day in (DAYS[3], DAYS[4]))
    assert "would change its past" in desk.refused(
        "rulebook", "check", desk.rulebook(rules(leverage=past, record_from=DAYS[0]))
    )
    desk.rulebook(rules(leverage=coming, record_from=DAYS[0]))
    desk.load(index_levels=series([108.9], ["2021-06-03"]))
    [hold] = desk.step(index="mine")["levels"].holds
    assert (str(hold.day), hold.kind) == ("2021-06-03", "no_level")


def test_reconcile_names_the_term_that_differs(desk):
    desk.load(index_levels=series(), interest_rates=rates(STEADY))
    desk.rulebook(rules(leverage=TWICE | {"factor": -1}))
    desk.step(index="mine")
    theirs = pd.Series(np.cumprod([1000, 0.9001, 1.1003, 0.9001, 1.0001]), pd.DatetimeIndex(DAYS))
    cause = open_home(desk.path).index("mine").reconcile(theirs, tolerance_bp=0.1).breaks[0].causes[0]
    assert cause.kind == "terms"
    assert_has_values(cause.text, "leverage.rate_multiple", 1)


def test_an_unknown_underlying_is_refused_before_it_is_registered(desk):
    desk.load(index_levels=series())
    assert "Did you mean 'under'?" in desk.refused("run", desk.rulebook(rules(underlying="undr", leverage=TWICE)))
    assert not registered(desk.home)


@pytest.mark.slow
def test_a_corrected_price_restates_a_stack_of_three_once(desk):
    desk.load_toy()
    base = {"base_date": TOY_DAYS[0], "base_value": 1000}
    stack = [
        base | {"id": "mix", "basket": {"weights": {"toy": 1}, "reset": "monthly"}},
        base | {"id": "twice", "underlying": "mix", "leverage": {"factor": 2}},
        base | {"id": "less", "underlying": "twice", "decrement": {"points": 365}},
    ]
    desk.do("run", desk.rulebook(), *map(desk.rulebook, stack))
    desk.load(prices=price_rows(TOY_DAYS[2:3], A=[141]))
    desk.do("run", "less")
    twice = [1320, 1320 * (1 - 2 / 11)]
    less = [1099 * 1.2 - 1, (1099 * 1.2 - 1) * (1 - 2 / 11) - 1]
    for index_id, expected in {"mix": [1155], "twice": twice, "less": less}.items():
        restated = desk.export("restatements", index=index_id)
        assert restated["new_level"].tolist() == pytest.approx(expected)
        assert "close of A on 2024-01-04" in restated["cause"][0]
    assert desk.query(
        "SELECT max(n) FROM (SELECT count(*) AS n FROM history.levels GROUP BY index_id, date, variant)"
    ) == [(2,)]
    assert "restatements" in desk.files(TOY_DAYS[3], "less")


def shelf(desk, seed):
    """Writes a rulebook for every kind of strategy index, on two calendars and in three currencies.

    Returns the indices' ids, and the tables that are still to be loaded day by day.
    """
    random, days = np.random.default_rng(seed), pd.bdate_range("2023-12-04", "2024-02-06")

    def walk(start, step):
        return start * np.exp(random.normal(0, step, len(days)).cumsum())

    open_days = days.difference(pd.to_datetime(["2023-12-25", "2024-01-01", "2024-01-15"]))
    prices = pd.DataFrame(price_rows(days, A=walk(100, 0.01), B=walk(5000, 0.02), C=walk(30, 0.01)))
    spot = pd.concat(
        pd.DataFrame({"date": days, "base": "EUR", "quote": to, "rate": walk(rate, 0.003)})
        for to, rate in (("USD", 1.1), ("GBP", 0.85))
    )
    paid = [
        {"security_id": "ABC"[position % 3], "ex_date": day, "kind": "cash_dividend", "amount": 0.3}
        for position, day in enumerate(open_days[1::4])
    ]
    desk.load(
        securities=[
            {"security_id": name, "currency": ccy} for name, ccy in zip("ABC", ("USD", "GBX", "EUR"), strict=True)
        ],
        compositions=[
            {"index_id": "toy", "date": day, "security_id": name, "index_shares": int(random.integers(5, 50))}
            for day in ("2023-12-04", "2023-12-29", "2024-01-31")
            for name in "ABC"
        ],
        corporate_actions=paid,
    )
    base, late = (
        {"base_date": "2023-12-04", "base_value": 1000, "variants": ["price", "gross"]},
        {"base_date": "2023-12-13"},
    )
    risk = {"target": 0.1, "max_exposure": 2, "rate": "overnight", "threshold": 0.05}
    indices = [
        TOY | base,
        base | {"id": "mix", "currency": "GBP", "basket": {"weights": {"toy": 0.7, "under": 0.3}, "reset": "monthly"}},
        base | {"id": "hedged", "underlying": "mix", "hedge": {"currency": "EUR"}},
        base
        | {
            "id": "early",
            "underlying": "toy",
            "hedge": {"currency": "GBP", "fixing_lag_days": 1},
            "rounding": {"level": 2},
        },
        base | late | {"id": "risk", "underlying": "hedged", "risk_control": risk | {"windows": [3, 5]}},
        base | late | {"id": "less", "underlying": "risk", "decrement": {"points": 50}},
        base | late | {"id": "decayed", "underlying": "under", "risk_control": risk | {"decays": [0.8]}},
        base
        | {
            "id": "short",
            "underlying": "toy",
            "leverage": TWICE | {"factor": -7, "reverse_split": {"below": 990, "ratio": 2}},
        },
        base | late | {"id": "points", "underlying": "toy", "dividend_points": {"reset_months": [12, 1]}},
    ]
    for rulebook in indices:
        desk.rulebook(rulebook)
    under = series(walk(100, 0.01), days, currency="EUR").query("date != '2023-12-26' and date != '2024-01-02'")
    return [rulebook["id"] for rulebook in indices], {
        "prices": prices[prices["date"].isin(open_days)],
        "index_levels": pd.concat([under, under.assign(variant="gross")]),
        "interest_rates": rates(walk(0.01, 0.1) - 0.01, days),
        "fx": spot,
        "fx_forwards": spot.assign(rate=spot["rate"] * 1.002),
    }


@pytest.mark.slow
def test_day_by_day_equals_one_run_and_the_client_files_give_each_level(tmp_path, capsys):
    daily, whole = Desk(tmp_path / "daily", capsys), Desk(tmp_path / "whole", capsys)
    (ids, tables), _ = shelf(daily, 1), shelf(whole, 1)
    whole.load(**tables)
    whole.do("run", *(whole.folder / f"{name}.toml" for name in ids))
    days = sorted(set(tables["fx"]["date"]))[8:]
    for before, day in zip([pd.Timestamp.min, *days], days, strict=False):
        arrived = {name: rows[rows["date"].between(before, day, "right")] for name, rows in tables.items()}
        daily.load(**{name: rows for name, rows in arrived.items() if len(rows)})
        for name in ids:
            daily.step(index=name)
    for name in ids[1:]:
        for table in ("levels", "workings", "exceptions"):
            pd.testing.assert_frame_equal(
                daily.export(table, index=name), whole.export(table, index=name), rtol=1e-12, atol=1e-15
            )
        assert daily.export("restatements", index=name).empty
        assert "matches" in daily.do("replay", name).out
        files = whole.files("2024-02-06", name)
        lines = files["workings"].query("variant == 'gross'").fillna({"split": 1}).fillna(0)
        moves = (lines["exposure"] * (lines["underlying"] / lines["underlying_start"] - 1)).sum()
        change, first_line = moves + lines[["accrual", "hedge_result", "limited"]].sum().sum(), lines.iloc[0]
        level = first_line["start_level"] * (1 + change) * first_line["split"] + first_line["dividends"]
        assert level == pytest.approx(
            files["levels"].query("variant == 'gross'")["level"].item(), rel=1e-12, abs=0.005 * (name == "early")
        )
        move = json.loads(whole.do("explain", name, "2023-12-20", "2024-02-05", "--json").out)
        assert abs(move["unexplained"]) < (1e-4 if name == "early" else 1e-12)
    assert whole.export("workings", index="short")["split"].max() == 2
    whole.do("report")
    whole.do("check")

    # A late dividend changes no level of a price index, and must still reach its points.
    daily.load(
        corporate_actions=[{"security_id": "A", "ex_date": "2024-02-01", "kind": "optional_dividend", "amount": 1}]
    )
    daily.do("run", "points")
    assert daily.export("restatements", index="points")["date"].min() == "2024-02-01"
    assert "matches" in daily.do("replay", "points").out


@pytest.mark.slow
def test_a_suspension_stops_the_levels_until_it_ends(desk):
    desk.load(index_levels=series())
    desk.rulebook(rules(leverage={"factor": 2}))
    suspension = {"index_id": "mine", "action": "suspend_publication", "valid_from": DAYS[2]}
    desk.decide("disruptions", **suspension)
    desk.step(index="mine")
    assert list(desk.levels(index="mine").index) == DAYS[:2]
    desk.decide("disruptions", **suspension, valid_to=DAYS[3])
    desk.step(index="mine")
    assert list(desk.levels(index="mine").index) == DAYS


def test_a_series_can_be_a_benchmark_and_keeps_its_name(desk):
    on_record(desk, STEADY)
    assert "8.90%" in desk.do("compare", "mine", "under").out
    shadow = desk.rulebook(rules(id="under", underlying="other", leverage=TWICE))
    desk.load(index_levels=series(name="other"))
    assert "mine follows the loaded series 'under'" in desk.refused("rulebook", "check", shadow)


@pytest.mark.slow
def test_an_index_ends_where_its_last_day_is_a_holiday_of_its_series(desk):
    desk.load(index_levels=series()[:2])
    desk.rulebook(rules(leverage={"factor": 2}))
    desk.step(index="mine")
    desk.act("retire", "mine", "--on", DAYS[2])
    assert state_of(desk)[0] != "retired"
    desk.load(index_levels=series()[3:])
    desk.step(index="mine")
    state, detail = state_of(desk)
    assert state == "retired"
    assert_has_values(detail, DAYS[1])


@pytest.mark.slow
def test_a_series_that_is_withdrawn_stops_only_its_followers(desk):
    desk.load_toy()
    on_record(desk, STEADY)
    desk.step(TOY_DAYS[1])
    desk.act("withdraw", "index_levels.csv")
    assert "mine: no index 'under' has levels" in desk.refused("run")
    assert len(desk.levels()) == 4


@pytest.mark.slow
def test_a_hedge_replays_after_its_underlying_has_left_an_error_standing(desk):
    days = [f"{day:%Y-%m-%d}" for day in pd.bdate_range("2024-01-29", "2024-02-06")]
    spot = pair(np.linspace(1.1, 1.2, 7), days)
    desk.load_toy(days, {"A": [100] * 7, "B": [100] * 7})
    desk.load(securities="security_id,currency,country\nB,EUR,US", fx=spot, fx_forwards=spot)
    desk.rulebook(base_date=days[0], corrections={"policy": "limited", "within_days": 1})
    hedged = desk.rulebook(rules(underlying="toy", base_date=days[0], hedge={"currency": "EUR"}))
    desk.do("run", desk.folder / "toy.toml", hedged, "--to", days[-2])
    desk.load(prices=price_rows(days[2:3], A=[120]))
    desk.do("run")
    assert "matches" in desk.do("replay", "mine").out
    assert "its levels are left standing" in desk.export("restatements", index="mine")["cause"][0]
