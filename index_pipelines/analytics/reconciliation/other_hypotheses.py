"""Proposes explanations of a break that have to do with prices, exchange rates, tax, reviews and variants."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import get_args

import numpy as np
import pandas as pd

from index_pipelines.analytics.reconciliation.break_window import BreakWindow, Hypothesis
from index_pipelines.analytics.reconciliation.event_hypotheses import solve_for_step
from index_pipelines.analytics.reconciliation.scenario import Scenario
from index_pipelines.errors import DataError
from index_pipelines.indices.equity.review.dates import reviews_in
from index_pipelines.indices.equity.review.snapshot import snapshot_of
from index_pipelines.market.arrays import Day, Floats, Objects
from index_pipelines.market.kinds import Action
from index_pipelines.rulebook.currencies import major_currency
from index_pipelines.rulebook.model import Variant

# A gap that is still open can come from a stale quote only if it opened within this many days of the last level.
_RECENT_DAYS = 3
_MOST_COUNTRIES = 8
# A review is tried on another day if it is implemented within this many days of the break.
_NEAR_REVIEW_DAYS = 3


def stale_quotes(window: BreakWindow, length: int | None) -> Iterator[Hypothesis]:
    """Yields hypotheses that one side kept an old close or exchange rate, or has a wrong close.

    `length` is the number of days after which the gap closes, or None if it has not closed.
    """
    panel = window.panel
    grid = panel.grid
    row = window.row
    if length is None and len(window.gap) - window.position > _RECENT_DAYS:
        return
    rows = slice(row, len(window.days) if length is None else row + length)
    weights = panel.value[rows] / panel.value[rows].sum(axis=1, keepdims=True)
    window_gap = window.gap[window.span]
    earlier_gaps = window_gap[:row]
    gap_before_break = earlier_gaps[~np.isnan(earlier_gaps)][-1]
    observed = np.nan_to_num(window_gap[rows] - gap_before_break)
    quoted_in = grid.index_market.market.quote_currencies.on(grid.securities, window.day)
    currencies = np.array([major_currency(code) for code in quoted_in], dtype=object)
    is_member = weights.any(axis=0)
    is_foreign = is_member & (currencies != major_currency(window.history.currency))
    for kind, noun, quotes, is_carried, labels, is_relevant in (
        ("stale_price", "close of", grid.close, grid.close_carried, grid.ids, is_member),
        ("stale_fx", "rate of", grid.fx, grid.fx_carried, currencies, is_foreign),
    ):
        # A close concerns one column of the panel, and a rate concerns every column that is quoted in its currency.
        codes, distinct_labels = pd.factorize(np.where(is_relevant, labels, np.array(None)))
        for code, label in enumerate(distinct_labels):
            columns = np.flatnonzero(codes == code)
            weight = weights[:, columns].sum(axis=1)
            old_over_new = quotes[row - 1, columns[0]] / quotes[rows, columns[0]]
            security_id = label if kind == "stale_price" else None
            ours_is_stale = (old_over_new == 1).all() or is_carried[rows, columns[0]].all()
            if ours_is_stale:
                # Their quote is unknown, so it is fitted to the gap. The further it must be from ours, the less likely.
                implied_move = np.abs(np.expm1(observed) / np.maximum(weight, 1e-12)).max()
                yield Hypothesis(
                    kind,
                    f"our {noun} {label} is stale: theirs would be {implied_move:.2%} away",
                    security_id,
                    shift=_shift_on_rows(window, rows, observed),
                    subject=label,
                    fitted=True,
                    plausibility=1 - 20 * implied_move,
                )
            else:
                shift = _shift_on_rows(window, rows, np.log1p(weight * (old_over_new - 1)))
                yield Hypothesis(kind, f"their {noun} {label} is stale", security_id, shift=shift, subject=label)
    text = "one side has a wrong close. Their constituent file would show which"
    yield Hypothesis("wrong_price", text, shift=_shift_on_rows(window, rows, observed), fitted=True, plausibility=-3)


def _shift_on_rows(window: BreakWindow, rows: slice, values: Floats) -> Floats:
    """Returns a shift for every day of the window: `values` on the days at `rows`, and zero on the others."""
    shift = np.zeros(len(window.days))
    shift[rows] = values
    return shift


def tax_rates(window: BreakWindow) -> Iterator[Hypothesis]:
    """Yields hypotheses that they withhold tax at another rate, for the country of one of the day's dividends."""
    scenario = window.scenario
    if scenario.variant != "net":
        return
    grid = window.panel.grid
    is_dividend = grid.index_events.action <= Action.SPECIAL_DIVIDEND
    dividends = grid.index_events.take((grid.event_day == window.row) & is_dividend)
    market = scenario.market
    countries: Objects = market.securities.fact("country_of_incorporation", dividends.security, dividends.ex_date)
    for country in sorted(set(countries) - {None})[:_MOST_COUNTRIES]:
        our_rates = market.tax_rates(scenario.rulebook.tax_schedule, np.array([country]), np.array([window.day]))
        our_rate = float(our_rates[0])
        scenario_taxed_at = partial(_with_tax_rate, scenario, country, our_rate)
        with suppress(DataError, ZeroDivisionError):
            exact_rate = solve_for_step(window, scenario_taxed_at, our_rate, our_rate + 0.05)
            # No country withholds at a rate outside this range.
            if not -0.01 < exact_rate < 0.7:
                continue
            # A statutory rate is a whole percentage, or a multiple of an eighth of a percent.
            for rate in {round(exact_rate, 2), round(exact_rate * 800) / 800, exact_rate}:
                text = f"they withhold {max(rate, 0):.4%} for {country}, and we {our_rate:.4%}".replace("00%", "%")
                yield Hypothesis(
                    "tax_rate",
                    text,
                    None,
                    scenario_taxed_at(max(rate, 0)),
                    subject=country,
                    everywhere=True,
                    fitted=True,
                    plausibility=-0.1 if rate == exact_rate else 0.0,
                )


def _with_tax_rate(scenario: Scenario, country: str, old_rate: float, new_rate: float) -> Scenario:
    """Returns the scenario with one withholding tax rate of one country replaced."""
    table = scenario.market.table("withholding_tax")
    is_replaced = (table["country"] == country) & (table["rate"] == old_rate)
    return scenario.with_tables(withholding_tax=table.assign(rate=table["rate"].mask(is_replaced, new_rate)))


def review_days(window: BreakWindow) -> Iterator[Hypothesis]:
    """Yields hypotheses that they apply a review near the break one day earlier or later than we do."""
    scenario = window.scenario
    calendar = window.panel.grid.index_market.calendar
    for review in reviews_in(scenario.calendar)[1:]:
        day = review.implementation_date
        if abs(int(window.history.days.searchsorted(day)) - window.position) > _NEAR_REVIEW_DAYS:
            continue
        for other_day, direction in ((calendar.on_or_before(day, 1), "earlier"), (calendar.after(day), "later")):
            if other_day <= scenario.end and not (scenario.calendar["implementation_date"] == other_day).any():
                text = f"they apply the review one day {direction} than we do"
                yield Hypothesis(
                    "review_day", text, None, _with_review_moved(window, day, other_day), subject=direction
                )


def _with_review_moved(window: BreakWindow, day: Day, other_day: Day) -> Scenario:
    """Returns the window's scenario with the review of `day` implemented on `other_day` instead."""
    scenario = window.scenario
    index_market = window.panel.grid.index_market
    rules = scenario.rulebook
    calendar = scenario.calendar.copy()
    weights = scenario.weights.copy()
    in_review = weights["implementation_date"] == day
    supplied = scenario.market.table("compositions").query("index_id == @rules.id and date == @day")
    if rules.composition == "supplied":
        fixes_weights = bool(supplied["index_shares"].isna().any())
    else:
        fixes_weights = rules.weighting.shares_fixed_at == "implementation"
    if fixes_weights:
        # The same weights at the other day's prices need other index shares.
        members = scenario.market.securities.positions(weights["security_id"][in_review])
        prices = snapshot_of(index_market, day).measure("price")[members]
        other_prices = snapshot_of(index_market, other_day).measure("price")[members]
        weights.loc[in_review, "index_shares"] *= prices / other_prices
    for table in (calendar, weights):
        dates = table["implementation_date"]
        table["implementation_date"] = dates.mask(dates == day, pd.Timestamp(other_day))
    return replace(scenario, calendar=calendar, weights=weights)


def variants(window: BreakWindow) -> Iterator[Hypothesis]:
    """Yields hypotheses that the published series is another variant of the index."""
    for variant in get_args(Variant):
        if variant != window.scenario.variant:
            text = f"the series is the {variant} variant, not {window.scenario.variant}"
            scenario = window.scenario.with_rules(variants=[variant])
            yield Hypothesis("variant", text, None, scenario, subject=variant, everywhere=True, plausibility=0.5)
