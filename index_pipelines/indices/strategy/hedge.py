"""Indices that are hedged with one-month forwards.

With m the last close of the month before, U the underlying in the hedge currency, and for each other currency its
weight w after that close, and its spot S and forward F per unit of the hedge currency:

    level(t) = level(m) * (U(t)/U(m) + ratio * sum(w * S(m) * (1/F(m) - 1/G(t))))
    G        = S + (F - S) * (days left to the month's last calculation day) / (days in the month)

With a fixing lag, w and S(m) are of the earlier close f, and the sum is multiplied by level(f) / level(m).
"""

from collections import defaultdict

import numpy as np

from index_pipelines.errors import DataError
from index_pipelines.indices.equity.levels.rounding import rounded
from index_pipelines.indices.strategy.calculation import Calculation
from index_pipelines.indices.strategy.chain import (
    StrategyResult,
    Workings,
    after_trading,
    exposure_return,
    period_start_rows,
)
from index_pipelines.indices.strategy.closes import NO_CURRENCY, calendars_behind
from index_pipelines.indices.strategy.data import StrategyData
from index_pipelines.indices.strategy.look_through import currency_weights
from index_pipelines.market.arrays import DAY, Days, Floats, Ints, as_days
from index_pipelines.rulebook.strategies.hedge import Hedge


def hedge(terms: Hedge, data: StrategyData, variant: str) -> StrategyResult:
    """Calculates one variant of a hedged index. The first hedge is set at the base date's close, with no lag."""
    closes, base = data.underlying(variant)
    if closes.currency == NO_CURRENCY:
        raise DataError(
            f"{closes.id} states no currency, so there is nothing to hedge. {data.how_to_state_currency(closes.id)}"
        )
    closes = closes.take(slice(base, None))
    days = closes.days
    start = period_start_rows(days, 1)
    fixing = np.maximum(start - terms.fixing_lag_days, 0)
    change, index_workings = exposure_return(data.values(closes, terms.currency), start, 1.0)
    month_left = part_of_month_left(data, days)
    workings_by_part: dict[str | None, Workings] = {}
    for currency, weight in sorted(_hedged_weights(terms, data, variant, days, start, fixing).items()):
        hedged_rows = np.flatnonzero(weight)
        hedged_days = days[hedged_rows]
        spot = data.spot(terms.currency, currency, hedged_days)
        forward = data.forward(terms.currency, currency, hedged_days)
        spot_start = data.spot(terms.currency, currency, days[fixing[hedged_rows]], hedged_days)
        forward_start = data.forward(terms.currency, currency, days[start[hedged_rows]], hedged_days)
        interpolated_forward = spot + (forward - spot) * month_left[hedged_rows]
        gain = spot_start * (1 / forward_start - 1 / interpolated_forward)
        columns = {
            "weight": weight[hedged_rows],
            "spot_start": spot_start,
            "forward_start": forward_start,
            "spot": spot,
            "forward": forward,
            "interpolated_forward": interpolated_forward,
            "hedge_result": terms.ratio * weight[hedged_rows] * gain,
        }
        workings_by_part[currency] = {name: np.full(len(days), np.nan) for name in columns}
        for name, values in columns.items():
            workings_by_part[currency][name][hedged_rows] = values

    level = np.full(len(days), data.rulebook.base_value)
    hedged_weight = np.zeros(len(days))
    for workings in workings_by_part.values():
        hedged_weight += np.abs(np.nan_to_num(workings["weight"]))
    # Each month's forwards are all new, so their whole amount is traded. The first month's are not charged for.
    cost = (terms.trading_cost or 0) * (terms.ratio * hedged_weight) * (start > 0)
    for month in _rows_by_month(start):
        start_level = level[start[month[0]]]
        for workings in workings_by_part.values():
            # The amounts were fixed on the level of the fixing day, and the result is a fraction of the start level.
            workings["hedge_result"][month] *= level[fixing[month[0]]] / start_level if start_level else 0.0
            change[month] += np.nan_to_num(workings["hedge_result"][month])
        # An index that has reached zero stays there.
        growth = (1 + change[month]) * (1 - cost[month])
        unrounded = np.where(np.logical_and.accumulate(growth > 0), start_level * growth, 0.0)
        level[month] = rounded(unrounded, data.rulebook.rounding.level)
    change, cost_row = after_trading(change, cost)
    index_workings["limited"] = np.where(level == 0, -1 - change, 0.0)
    return StrategyResult(terms.currency, days, start, level, {None: index_workings, **workings_by_part, **cost_row})


def _rows_by_month(start: Ints) -> list[Ints]:
    """Returns the positions of the days after the base date, in one array for each month's hedge."""
    if len(start) <= 1:
        return []
    return np.split(np.arange(1, len(start)), np.flatnonzero(np.diff(start[1:])) + 1)


def part_of_month_left(data: StrategyData, days: Days) -> Floats:
    """Returns the calendar days from each day to its month's last calculation day, over the days in that month.

    The last day comes from the calendar, and never from the days that turn out to have a level. Otherwise an
    unscheduled closure would restate the whole month.
    """
    months = days.astype("datetime64[M]")
    month_start = months.astype(DAY)
    next_month_start = (months + 1).astype(DAY)
    calendar = data.calendar(days[-1])
    if None in calendars_behind(data.rulebook, data.rules_of):
        data.assume(
            "month_end", "No calendar is named, so a month's last calculation day is taken to be its last weekday."
        )
    last_session = calendar.shifted(next_month_start, -1)
    return np.asarray(np.maximum((last_session - days) / (next_month_start - month_start), 0))


def _hedged_weights(
    terms: Hedge, data: StrategyData, variant: str, days: Days, start: Ints, fixing: Ints
) -> dict[str, Floats]:
    """Returns the weight at which each foreign currency is hedged on each day."""
    # The weights of a stored month are read back, because calculating them again would need the members' old prices.
    weights_by_roll = _stored_weights(data, variant, days)
    weights: dict[str, Floats] = defaultdict(lambda: np.zeros(len(days)))
    if not terms.ratio:
        return weights
    for roll in np.unique(start[1:]).tolist():
        month = np.flatnonzero(start[1:] == roll) + 1
        if roll not in weights_by_roll:
            weights_by_roll[roll] = currency_weights(
                data, str(data.rulebook.underlying), variant, days[fixing[month[0]]], days[month[0]]
            )
        for currency, weight in weights_by_roll[roll].items():
            if currency != terms.currency and weight:
                weights[currency][month] = weight
    return weights


def _stored_weights(data: StrategyData, variant: str, days: Days) -> dict[int, dict[str, float]]:
    """Returns the currency weights in the stored `workings`, by the position of the day on which each hedge was set."""
    weights_by_roll: dict[int, dict[str, float]] = {}
    rows = data.earlier()
    if rows is None:
        return weights_by_roll
    rows = rows[(rows["variant"] == variant) & (rows["start_date"] < rows["date"])]
    rows = rows.drop_duplicates(["start_date", "part"])
    rolls = days.searchsorted(as_days(rows["start_date"])).tolist()
    for roll, currency, weight in zip(rolls, rows["part"], rows["weight"], strict=True):
        # The row of the index itself has no currency, but shows that the month is stored even if nothing was hedged.
        month_weights = weights_by_roll.setdefault(roll, {})
        if not np.isnan(weight):
            month_weights[currency] = weight
    return weights_by_roll


CALCULATION = Calculation(hedge)
