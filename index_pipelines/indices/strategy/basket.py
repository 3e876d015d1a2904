"""Baskets of indices.

With the weights w, each part's level P in the basket's currency, and m the last close of the period before:

    level(t) = level(m) * (1 - k) * (1 + sum(w * (P(t)/P(m) - 1) - |w| * c * d/day_count))

k is the cost of the trades at m, c a part's yearly cost, and d the calendar days since m.

A basket has a level on each day on which any part has one. A part on holiday keeps its last level, which is converted
at that day's exchange rate.
"""

import numpy as np

from index_pipelines.errors import DataError
from index_pipelines.indices.strategy.allocation import first_base_row, target_weights
from index_pipelines.indices.strategy.calculation import Calculation
from index_pipelines.indices.strategy.chain import (
    StrategyResult,
    Workings,
    after_trading,
    chain_levels,
    exposure_return,
    period_start_rows,
    previous_rows,
    return_of,
    traded_at_start,
)
from index_pipelines.indices.strategy.closes import NO_CURRENCY, Closes, days_of_any
from index_pipelines.indices.strategy.data import StrategyData
from index_pipelines.market.arrays import ONE_DAY, Day, Days, Ints, positions
from index_pipelines.rulebook.strategies.basket import Basket

_MONTHS_PER_RESET = {"monthly": 1, "quarterly": 3}


def basket(terms: Basket, data: StrategyData, variant: str) -> StrategyResult:
    """Calculates one variant of a basket."""
    parts = [data.closes(name, variant) for name in terms.part_ids]
    currency = _basket_currency(data, parts)
    days = _basket_days(data, parts)
    start = starts_of(terms, days)
    resets, periods = np.unique(start, return_inverse=True)
    used_on = np.where(resets > 0, resets + 1, 0)
    weights = target_weights(terms, data, parts, currency, days[resets], days[used_on])[periods]
    years = (days - days[start]) / ONE_DAY / (terms.day_count or 360)
    change = np.zeros(len(days))
    workings_by_part: dict[str | None, Workings] = {}
    for part, weight in zip(parts, weights.T, strict=True):
        # If the weights come from a rule, `target_weights` has already checked these levels, and earlier ones too.
        if terms.weights:
            data.check(part.take(slice(int(part.days.searchsorted(days[0], "right")) - 1, None)))
        last_days = part.days[part.rows_on(days)]
        for row in positions((last_days < days) & (days >= data.since)):
            data.exception_log.add(
                days[row], None, "stale_level", f"No level of {part.id}; carried that of {last_days[row]}."
            )
        part_change, workings = exposure_return(data.values(part.on(days), currency), start, weight)
        holding = (terms.holding_costs or {}).get(part.id, 0.0)
        borrowing = (terms.borrowing_costs or {}).get(part.id, 0.0)
        if holding or borrowing:
            workings["accrual"] = 0 - np.abs(weight) * (holding + borrowing * (weight < 0)) * years
        workings_by_part[part.id] = workings
        change += part_change + workings.get("accrual", 0.0)
    for workings in workings_by_part.values():
        # A part's weight drifts from its stated weight with its return since the last reset.
        grown_weight = workings["exposure"] * (1 + return_of(workings["underlying"], workings["underlying_start"]))
        workings["weight"] = np.divide(grown_weight, 1 + change, out=np.zeros(len(days)), where=change > -1)
    drifted = np.column_stack([workings["weight"] for workings in workings_by_part.values()])
    change, cost_row = after_trading(change, (terms.trading_cost or 0) * traded_at_start(weights, drifted, start))
    level, limited = chain_levels(data.rulebook.base_value, change, start, data.rulebook.rounding.level)
    return StrategyResult(currency, days, start, level, {None: {"limited": limited}, **workings_by_part, **cost_row})


def weights_after(terms: Basket, data: StrategyData, variant: str, day: Day) -> dict[str, float]:
    """Returns the weights that a basket takes if it resets at the close of a day."""
    parts = [data.closes(name, variant) for name in terms.part_ids]
    days = np.array([day])
    [weights] = target_weights(terms, data, parts, _basket_currency(data, parts), days, days).tolist()
    return dict(zip(terms.part_ids, weights, strict=True))


def _basket_days(data: StrategyData, parts: list[Closes]) -> Days:
    """Returns the days on which any part has a level, from the base date.

    The days end before the first day on which some part is due to have a level, but has none yet.
    """
    first = max(part.days[0] for part in parts)
    last = min(_next_due_day(data, part) for part in parts) - ONE_DAY
    days = days_of_any(part.days[(part.days >= first) & (part.days <= last)] for part in parts)
    if not len(days):
        raise DataError(
            f"its parts share no days: one starts on {first}, and another ends by {last}. "
            "Load more levels, or choose other parts."
        )
    return days[data.base_among(days, "the basket's parts") : days.searchsorted(data.end, "right")]


def _next_due_day(data: StrategyData, part: Closes) -> Day:
    """Returns the first session of a part's calendar after the part's last level."""
    calendar = data.calendar(part.days[-1], part.id)
    due_day: Day = calendar.shifted(part.days[-1:] + ONE_DAY)[0]
    return due_day


def starts_of(terms: Basket, days: Days) -> Ints:
    """Returns, for each day, the position of the last reset before that day."""
    return previous_rows(days) if terms.reset == "daily" else period_start_rows(days, _MONTHS_PER_RESET[terms.reset])


def _basket_currency(data: StrategyData, parts: list[Closes]) -> str:
    """Returns the rulebook's currency, or else the first part's. If the parts differ, that assumption is recorded."""
    if data.rulebook.currency:
        return data.rulebook.currency
    if len({part.currency for part in parts}) == 1:
        return parts[0].currency
    for part in parts:
        if part.currency == NO_CURRENCY:
            raise DataError(f"{part.id} states no currency, and other parts do. {data.how_to_state_currency(part.id)}")
    data.assume(
        "basket_currency",
        f"The parts differ in currency, and none is named. The levels are in the first's, {parts[0].currency}.",
    )
    return parts[0].currency


CALCULATION = Calculation(basket, first_base_row=first_base_row)
