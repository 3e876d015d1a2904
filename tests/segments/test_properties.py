"""Seeded families, with random events, reclassifications, and segments that empty and refill."""

from collections import defaultdict

import numpy as np
import pandas as pd
import pytest

from index_pipelines.analytics.reconciliation.scenario import start_at
from index_pipelines.errors import DayError
from index_pipelines.indices.equity.calculator import EquityCalculator
from index_pipelines.indices.equity.levels.state import Opening
from index_pipelines.indices.equity.segments.state import FAMILY_TABLES, FamilyState
from index_pipelines.indices.panel import Panel
from index_pipelines.kinds.histories import calculated_history
from index_pipelines.kinds.interface import kind_of
from index_pipelines.market.arrays import LATEST
from tests.calculation.plain import PlainIndex
from tests.calculation.random_market import REVIEWS, SESSIONS, WEEKDAYS, RandomMarket
from tests.support import TOY, market_of, rulebook_of

TREATMENTS = ["ice", "morningstar-cap", "rbis", "kbw", "morningstar-non-cap"]
SEEDS = [*range(5), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(5, 60))]
TABLES = [{"id": "toy-{attributes.sector}"}, {"id": "toy-{country}-{attributes.sector}"}]
AFRESH = [{"id": "equal-{attributes.sector}", "weight_by": "equal"}, {"id": "pairs-{country}", "min_members": 2}]


def with_sectors(tables, seed):
    """Adds a sector to each security, which often changes. There are so many that most have a member only at times."""
    rng = np.random.default_rng(seed)
    rows = [
        {"date": day, "security_id": security["security_id"], "sector": f"s{rng.integers(5)}"}
        for security in tables["securities"]
        for day in WEEKDAYS
        if day == WEEKDAYS[0] or rng.random() < 0.08
    ]
    return tables | {"attributes": rows}


def history_of(tables, seed, segments):
    rules = rulebook_of(TOY | {"treatment": TREATMENTS[seed % len(TREATMENTS)], "segments": segments})
    return calculated_history(rules, market_of(**tables), LATEST, {})


def plain_levels(tables, treatment, variant):
    """Returns each sector's level on each of its days, from the plain calculation's values of the members."""
    plain = PlainIndex(tables, SESSIONS, treatment)

    def sector(name, day):
        return [row for row in tables["attributes"] if row["security_id"] == name and row["date"] <= day][-1]["sector"]

    sectors = {name: sector(name, SESSIONS[0]) for name in plain.composition(0)}
    last = dict.fromkeys(sectors.values(), 1000)
    levels = {(name, SESSIONS[0]): 1000 for name in last}
    for t, values in enumerate(plain.daily_values(variant), start=1):
        if SESSIONS[t - 1] in REVIEWS:
            sectors = {name: sector(name, SESSIONS[t - 1]) for name in plain.composition(t - 1)}
        sectors = {name: sectors.get(name) or sector(name, SESSIONS[t]) for name in values}
        totals = defaultdict(lambda: np.zeros(2))
        for name, pair in values.items():
            totals[sectors[name]] += pair
        for name, (opening, closing) in totals.items():
            levels[name, SESSIONS[t]] = last[name] = last[name] * closing / opening if last.get(name) else 1000
    return levels


@pytest.mark.parametrize("seed", SEEDS)
def test_segments_equal_a_plain_calculation_and_add_up(seed):
    tables = with_sectors(RandomMarket(seed).tables(), seed)
    history = history_of(tables, seed, TABLES)
    rows = (
        history.table("segment_levels")
        .astype({"segment_id": "str"})
        .merge(history.table("segments")[["segment_id", "pattern"]])
    )
    for variant in TOY["variants"]:
        by_sector = rows[rows["pattern"] == TABLES[0]["id"]]
        keys = zip(by_sector["segment_id"].str.removeprefix("toy-"), by_sector["date"].dt.strftime("%F"), strict=True)
        expected = plain_levels(tables, TREATMENTS[seed % len(TREATMENTS)], variant)
        assert dict(zip(keys, by_sector[variant], strict=True)) == pytest.approx(expected, rel=1e-12)
        totals = (rows[variant] * rows[f"{variant}_divisor"]).groupby([rows["date"], rows["pattern"]]).sum().unstack()
        for pattern in totals:
            assert totals[pattern].tolist() == pytest.approx(
                history.level_rows(variant)["market_value"].tolist(), rel=1e-12
            )


@pytest.mark.parametrize("seed", SEEDS)
def test_day_by_day_equals_one_run(seed):
    history = history_of(with_sectors(RandomMarket(seed).tables(), seed), seed, TABLES + AFRESH)
    for position in range(1 + seed % 3, len(history.days) - 1, 3):
        starts = {variant: start_at(history, variant, position) for variant in TOY["variants"]}
        day, next_day = history.days[position : position + 2]
        opening = Opening(day, {variant: start.opening.positions[variant] for variant, start in starts.items()})
        state = FamilyState.at(history.table, day)
        calculator = EquityCalculator(history.rulebook, history.market(), next_day)
        reviews = history.table("calendar"), history.table("weights")
        try:
            resumed = calculator.levels(*reviews, opening, next_day, state)
        except DayError:
            # A joiner has had no close yet. A home then starts from the base date too.
            resumed = calculator.levels(*reviews, published=next_day)
        for name in FAMILY_TABLES:
            expected, got = (
                rows[rows["date"] == next_day]
                .astype({"segment_id": "str"})
                .sort_values(list(rows.columns[1:3]), ignore_index=True)
                for rows in (history.table(name), resumed[name])
            )
            pd.testing.assert_frame_equal(got, expected, rtol=1e-13)


@pytest.mark.parametrize("seed", SEEDS[:2] + SEEDS[5:25])
def test_a_segments_own_tables_give_its_levels(seed):
    history = history_of(with_sectors(RandomMarket(seed).tables(), seed), seed, [TABLES[0], AFRESH[0]])
    for segment_id in history.table("segments")["segment_id"]:
        segment = history.segment(segment_id)
        levels = segment.level_rows("net")
        panel = Panel(segment, "net", 0, len(levels) - 1)
        assert panel.value.sum(axis=1) == pytest.approx(levels["market_value"].to_numpy(), rel=1e-12)
        if len(levels) > 1 and levels["level"].all():
            explanation = kind_of(segment.rulebook).explain(
                segment, "net", 0, len(levels) - 1, lambda: pd.DataFrame({"event_id": []}, dtype="str")
            )
            assert explanation.unexplained == pytest.approx(0, abs=1e-12)


def flat_market(seed):
    """Returns a market in which no holder gains or loses: every close moves only by the terms of an event."""
    rng = np.random.default_rng(seed)
    price = {f"S{number}": rng.uniform(20, 200) for number in range(12)}
    names = list(price)
    prices, events, compositions = [], [], []
    for day in SESSIONS:
        # Each security has at most one event a day, and the first three only acquire.
        for name in list(price)[3:] if day > SESSIONS[0] else ():
            row = {"security_id": name, "ex_date": day, "new_shares": 1, "old_shares": 1}
            kind = rng.choice(
                ["split", "special_dividend", "spin_off", "merger", "delisting", "none"],
                p=[0.03, 0.03, 0.02, 0.02, 0.01, 0.89],
            )
            if kind == "split":
                events.append(row | {"kind": kind, "new_shares": 3})
                price[name] /= 3
            elif kind == "special_dividend":
                events.append({"security_id": name, "ex_date": day, "kind": kind, "amount": price[name] / 10})
                price[name] *= 0.9
            elif kind == "spin_off":
                names.append(child := f"N{len(names)}")
                price[child], price[name] = price[name] / 4, price[name] * 3 / 4
                events.append(row | {"kind": kind, "other_security_id": child, "other_price": price[child]})
            elif kind == "merger":
                acquirer = f"S{rng.integers(3)}"
                events.append(
                    row | {"kind": kind, "other_security_id": acquirer, "new_shares": price.pop(name) / price[acquirer]}
                )
            elif kind == "delisting":
                events.append({"security_id": name, "ex_date": day, "kind": kind})
                del price[name]
        prices += [{"date": day, "security_id": name, "close": close} for name, close in price.items()]
        if day == SESSIONS[0] or rng.random() < 0.25:
            chosen = [name for name in price if name == "S0" or rng.random() < 0.6]
            compositions += [
                {"index_id": "toy", "date": day, "security_id": name, "index_shares": rng.uniform(5, 50)}
                for name in chosen
            ]
    securities = [{"security_id": name, "currency": "USD", "country": rng.choice(["US", "DE"])} for name in names]
    taxes = [{"country": country, "rate": 0} for country in ("US", "DE")]
    tables = {"securities": securities, "prices": prices, "corporate_actions": events, "compositions": compositions}
    return with_sectors(tables | {"withholding_tax": taxes}, seed)


@pytest.mark.parametrize("seed", SEEDS)
def test_flat_prices_move_no_segment(seed):
    history = history_of(flat_market(seed), seed, TABLES + AFRESH)
    rows = history.table("segment_levels")
    assert rows[TOY["variants"]].to_numpy() == pytest.approx(np.full((len(rows), 3), 1000), rel=1e-12)
    days = rows.groupby("segment_id", observed=True)["date"].agg(["min", "max", "count"])
    spans = history.days.searchsorted(days["max"].to_numpy()) - history.days.searchsorted(days["min"].to_numpy()) + 1
    assert (days["count"] < spans).any(), "no segment emptied and refilled"
