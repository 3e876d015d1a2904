"""Works out a basket's weights at its resets, from a formula or for equal risk.

Every value is an array with a row for each reset and a column for each part, so a formula is worked out only once.
Each reset has a *data date*, which is `lag_days` before it, and its weights never read a level after that date.
"""

from bisect import bisect_left
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from index_pipelines.errors import DataError, DayError
from index_pipelines.indices.equity.review.equal_risk import risk_budget_weights
from index_pipelines.indices.equity.review.measuring.across import across
from index_pipelines.indices.equity.review.measuring.evaluation import is_elementwise, of_each
from index_pipelines.indices.equity.review.measuring.returns import DAYS_A_YEAR
from index_pipelines.indices.strategy.chain import return_of
from index_pipelines.indices.strategy.closes import Closes, days_of_any
from index_pipelines.indices.strategy.data import StrategyData
from index_pipelines.market.arrays import (
    DAY,
    EARLIEST,
    Days,
    Floats,
    Ints,
    as_date,
    months_before,
    positions,
    window_start,
)
from index_pipelines.rulebook.formulas.checking import Term
from index_pipelines.rulebook.strategies.basket import Basket


def target_weights(
    terms: Basket, data: StrategyData, parts: list[Closes], currency: str, resets: Days, used_on: Days
) -> Floats:
    """Returns the parts' weights after the close of each day in `resets`.

    `used_on` has the first day whose level depends on each reset. An error in a reset's weights is dated on that day.
    """
    if terms.weights:
        return np.tile(list(terms.weights.values()), (len(resets), 1))
    days = days_of_any(part.days for part in parts)
    rows = days.searchsorted(resets, "right") - 1 - terms.lag
    # Earlier levels are left out, so that they need no exchange rates.
    first = max(_first_row_read(terms, days, int(rows[0])), 0)
    days = days[first : max(rows[-1] + 1, 1)]
    levels = np.full((len(days) + 1, len(parts)), np.nan)
    for column, part in enumerate(parts):
        data.check(part.take(slice(max(int(part.days.searchsorted(days[0], "right")) - 1, 0), None)))
        has_started = days >= part.days[0]
        levels[:-1][has_started, column] = data.values(part.on(days[has_started]), currency)
    history = _PartLevels(np.append(days, EARLIEST), levels)
    rows = np.maximum(rows - first, -1)
    weights = history.values(terms.formula, rows) if terms.formula else _equal_risk(history, rows, terms, used_on)
    for row, column in np.argwhere(np.isnan(weights))[:1].tolist():
        later_resets = positions(~np.isnan(weights).any(axis=1) & (resets > resets[row]))
        hint = f" It has one from {resets[later_resets[0]]}." if later_resets else ""
        raise DayError(
            f"the weight of {parts[column].id} is blank at the close of {resets[row]}: its history is too short, or "
            f"the value is not finite.{hint} Start later, load earlier levels, or use fill().",
            as_date(used_on[row]),
        )
    return weights


def first_base_row(terms: Basket, days: Days) -> int:
    """Returns the position of the first of some days on which the weights have all the history that they read."""
    return bisect_left(range(len(days)), 0, key=lambda row: _first_row_read(terms, days, row - terms.lag))


def _first_row_read(terms: Basket, days: Days, row: int) -> int:
    """Returns the position of the earliest level that the weights read, if their data date is the day at `row`.

    The position is negative if that level would come before the first of `days`.
    """

    def first_read(term: Term, row: int) -> int:
        if row < 0:
            return row
        # A month is counted by the calendar, as a part can have levels on five days a week or on seven.
        start = days[row]
        if term.constants.get("window"):
            start = window_start(start, term.constants["window"])
        elif term.constants.get("months"):
            start = months_before(start, term.constants["months"])
        row = int(days.searchsorted(start, "right")) - 1 - term.constants.get("days", 0)
        return min([row, *(first_read(part, row) for part in term.parts)])

    return first_read(terms.formula, row) if terms.formula else row - (terms.equal_risk_days or 0)


@dataclass(frozen=True)
class _PartLevels:
    """The parts' levels by day. A day before the first has the position -1, which is an extra row of blanks."""

    days: Days
    levels: Floats

    def values(self, term: Term, rows: Ints) -> Floats:
        """Returns a formula's values on the data dates at the positions `rows`. A value that is not finite is NaN."""
        with np.errstate(all="ignore"):
            values = self._evaluate(term, rows)
        return np.where(np.isfinite(values), values, np.nan)

    def _evaluate(self, term: Term, rows: Ints) -> Any:
        constants = dict(term.constants)
        shape = (len(rows), self.levels.shape[1])
        if term.op == "constant":
            return np.full(shape, constants["value"])
        if term.op == "measure":
            return self._averages(rows, constants["window"]) if constants["window"] else self.levels[rows]
        if term.op in ("named", "lag"):
            return self.values(term.parts[0], self._months_before(rows, constants.get("months", 0)))
        if term.op == "volatility":
            return self._deviations(rows, constants["days"]) * np.sqrt(DAYS_A_YEAR)
        if term.op in ("price_return", "total_return"):
            first = self.levels[self._months_before(rows, constants["months"])]
            last = self.levels[self._months_before(rows, constants["skip"])]
            return last / first - 1
        arguments = [self.values(part, rows).ravel() for part in term.parts]
        if is_elementwise(term):
            return of_each(term, arguments).reshape(shape)
        # A function such as `rank` compares the parts within one reset, so each reset is a group of its own.
        named = dict(zip(constants.pop("parts"), arguments, strict=True))
        del constants["among"]
        groups = np.arange(len(rows)).repeat(shape[1])
        return across(term.op, named["x"], named.get("by", named["x"]), groups, groups >= 0, **constants).reshape(shape)

    def _deviations(self, rows: Ints, count: int) -> Floats:
        """Returns the sample standard deviation of the last `count` daily returns up to each position."""
        deviations = np.full((len(rows), self.levels.shape[1]), np.nan)
        usable = np.flatnonzero(rows >= count)
        if len(usable):
            windows = sliding_window_view(np.ascontiguousarray(self._daily_returns.T), count, axis=1)
            # The windows are copied, so a long history is taken in batches.
            for batch in np.array_split(usable, 1 + len(usable) * count // 100_000):
                returns = windows[:, rows[batch] - count]
                returns -= returns.mean(axis=2, keepdims=True)
                deviations[batch] = np.sqrt(np.einsum("prd,prd->rp", returns, returns) / (count - 1))
        return deviations

    def returns(self, row: int, count: int) -> Floats:
        """Returns the last `count` daily returns up to a position, or blanks if the history is shorter."""
        if row < count:
            return np.full((count, self.levels.shape[1]), np.nan)
        return self._daily_returns[row - count : row]

    @cached_property
    def _daily_returns(self) -> Floats:
        before, after = self.levels[:-1], self.levels[1:]
        return np.where(np.isnan(before), np.nan, return_of(after.ravel(), before.ravel()).reshape(after.shape))

    def _months_before(self, rows: Ints, months: int) -> Ints:
        if not months:
            return rows
        earlier = (pd.DatetimeIndex(self.days[np.maximum(rows, 0)]) - pd.DateOffset(months=months)).to_numpy(DAY)
        return self.days[:-1].searchsorted(earlier, "right") - 1

    def _averages(self, rows: Ints, window: str) -> Floats:
        """Returns the mean level over a window up to each position, or blanks if the history is shorter."""
        starts = [self.days[:-1].searchsorted(window_start(day, window), "right") for day in self.days[rows.clip(0)]]
        means = [
            self.levels[start : row + 1].mean(axis=0) if 0 < start <= row else self.levels[-1]
            for start, row in zip(starts, rows.tolist(), strict=True)
        ]
        return np.array(means)


def _equal_risk(history: _PartLevels, rows: Ints, terms: Basket, used_on: Days) -> Floats:
    """Returns, for each data date in `rows`, the weights that give each part an equal share of the volatility."""
    weights = np.full((len(rows), history.levels.shape[1]), np.nan)
    for reset, row in enumerate(rows.tolist()):
        returns = history.returns(row, terms.equal_risk_days or 0)
        if not np.isnan(returns).any():
            try:
                weights[reset] = risk_budget_weights(np.atleast_2d(np.cov(returns, rowvar=False)))
            except DataError:
                raise DayError(
                    f"no weights give the parts equal risk on {history.days[row]}. Take out a part that does not "
                    "move, or that cancels another.",
                    as_date(used_on[reset]),
                ) from None
    return weights
