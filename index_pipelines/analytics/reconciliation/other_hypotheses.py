"""Explanations that have to do with prices, rates, tax, reviews and variants."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import get_args

import numpy as np
import pandas as pd

from index_pipelines.analytics.reconciliation.break_window import BreakWindow, Hypothesis
from index_pipelines.analytics.reconciliation.event_hypotheses import solved
from index_pipelines.analytics.reconciliation.scenario import Scenario
from index_pipelines.errors import DataError
from index_pipelines.indices.equity.review.dates import reviews_in
from index_pipelines.indices.equity.review.snapshot import snapshot_of
from index_pipelines.market.arrays import Day, Floats, Objects
from index_pipelines.market.kinds import Action
from index_pipelines.rulebook.currencies import major_unit
from index_pipelines.rulebook.model import Variant


def stale_quotes(window: BreakWindow, length: int | None) -> Iterator[Hypothesis]:
    """For a gap that closes after `length` days: one side kept an old price or rate, or has a wrong one."""
    panel, grid, row = window.panel, window.panel.grid, window.row
    rows = slice(row, len(window.days) if length is None else row + length)
    if length is None and len(window.gap) - window.at > 3:
        return
    weights = panel.value[rows] / panel.value[rows].sum(axis=1, keepdims=True)
    before = window.gap[window.span][:row]
    observed = np.nan_to_num(window.gap[window.span][rows] - before[~np.isnan(before)][-1])
    quoted_in = grid.index_market.market.quote_currencies.on(grid.securities, window.day)
    currencies = np.array([major_unit(code)[0] for code in quoted_in], dtype=object)
    foreign = weights.any(axis=0) & (currencies != major_unit(window.history.currency)[0])
    for kind, what, quotes, carried, labels, among in (
        ("stale_price", "close of", grid.close, grid.close_carried, grid.ids, weights.any(axis=0)),
        ("stale_fx", "rate of", grid.fx, grid.fx_carried, currencies, foreign),
    ):
        codes, names = pd.factorize(np.where(among, labels, np.array(None)))
        for code, name in enumerate(names):
            columns = np.flatnonzero(codes == code)
            share, ratio = weights[:, columns].sum(axis=1), quotes[row - 1, columns[0]] / quotes[rows, columns[0]]
            security_id = name if kind == "stale_price" else None
            if (ratio == 1).all() or carried[rows, columns[0]].all():
                implied = np.abs(np.expm1(observed) / np.maximum(share, 1e-12)).max()
                text = f"our {what} {name} is stale: theirs would be {implied:.2%} away"
                yield Hypothesis(
                    kind,
                    text,
                    security_id,
                    shift=_over(window, rows, observed),
                    fitted=True,
                    plausibility=1 - 20 * implied,
                )
            else:
                shift = _over(window, rows, np.log1p(share * (ratio - 1)))
                yield Hypothesis(kind, f"their {what} {name} is stale", security_id, shift=shift)
    text = "one side has a wrong close. Their constituent file would show which"
    yield Hypothesis("wrong_price", text, shift=_over(window, rows, observed), fitted=True, plausibility=-3)


def _over(window: BreakWindow, rows: slice, values: Floats) -> Floats:
    shift = np.zeros(len(window.days))
    shift[rows] = values
    return shift


def tax_rates(window: BreakWindow) -> Iterator[Hypothesis]:
    """They withhold at another rate for the country of one of the day's dividends."""
    scenario, index_events = window.scenario, window.panel.grid.index_events
    paying = index_events.take(
        (window.panel.grid.event_day == window.row) & (index_events.action <= Action.SPECIAL_DIVIDEND)
    )
    countries: Objects = scenario.market.securities.fact("country_of_incorporation", paying.security, paying.ex_date)
    for country in sorted(set(countries) - {None})[:8] if scenario.variant == "net" else ():
        ours = float(
            scenario.market.tax_rates(scenario.rulebook.tax_schedule, np.array([country]), np.array([window.day]))[0]
        )

        def taxed(rate: float, country: str = country, ours: float = ours) -> Scenario:
            table = scenario.market.table("withholding_tax")
            return scenario.given(
                withholding_tax=table.assign(
                    rate=table["rate"].mask((table["country"] == country) & (table["rate"] == ours), rate)
                )
            )

        with suppress(DataError, ZeroDivisionError):
            exact = solved(window, taxed, ours, ours + 0.05)
            # Statutory rates are round, or an eighth of a percent.
            for rate in {round(exact, 2), round(exact * 800) / 800, exact} if -0.01 < exact < 0.7 else ():
                text = f"they withhold {max(rate, 0):.4%} for {country}, and we {ours:.4%}".replace("00%", "%")
                yield Hypothesis(
                    "tax_rate",
                    text,
                    None,
                    taxed(max(rate, 0)),
                    everywhere=True,
                    fitted=True,
                    plausibility=-0.1 * (rate == exact),
                )


def review_days(window: BreakWindow) -> Iterator[Hypothesis]:
    """They apply a review one day earlier or later."""
    scenario, index_market = window.scenario, window.panel.grid.index_market
    for review in reviews_in(scenario.calendar)[1:]:
        day = review.implementation_date
        if abs(int(window.history.days.searchsorted(day)) - window.at) <= 3:
            for other, when in (
                (index_market.calendar.on_or_before(day, 1), "earlier"),
                (index_market.calendar.after(day), "later"),
            ):
                if other <= scenario.end and not (scenario.calendar["implementation_date"] == other).any():
                    yield Hypothesis(
                        "review_day",
                        f"they apply the review one day {when} than we do",
                        None,
                        _moved(window, day, other),
                    )


def _moved(window: BreakWindow, day: Day, other: Day) -> Scenario:
    scenario, index_market, rules = window.scenario, window.panel.grid.index_market, window.scenario.rulebook
    calendar, weights = scenario.calendar.copy(), scenario.weights.copy()
    own = weights["implementation_date"] == day
    supplied = scenario.market.table("compositions").query("index_id == @rules.id and date == @day")
    by_weight = (
        supplied["index_shares"].isna().any()
        if rules.composition == "supplied"
        else rules.weighting.shares_fixed_at == "implementation"
    )
    if by_weight:
        members = scenario.market.securities.positions(weights["security_id"][own])
        then, now = (snapshot_of(index_market, date).measure("price")[members] for date in (day, other))
        weights.loc[own, "index_shares"] *= then / now
    for table in (calendar, weights):
        table["implementation_date"] = table["implementation_date"].mask(
            table["implementation_date"] == day, pd.Timestamp(other)
        )
    return replace(scenario, calendar=calendar, weights=weights)


def variants(window: BreakWindow) -> Iterator[Hypothesis]:
    """The series is another variant."""
    for variant in get_args(Variant):
        if variant != window.scenario.variant:
            text = f"the series is the {variant} variant, not {window.scenario.variant}"
            yield Hypothesis(
                "variant", text, None, window.scenario.under(variants=[variant]), everywhere=True, plausibility=0.5
            )
