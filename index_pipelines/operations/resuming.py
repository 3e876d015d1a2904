"""Picks a calculation up from stored results, so that one more day does not mean the whole history."""

import datetime as dt
from collections.abc import Sequence

import numpy as np
import pandas as pd

from index_pipelines.calculation.stage import Opening, Position
from index_pipelines.errors import DataError
from index_pipelines.market.arrays import EARLIEST, Day, as_date, as_day, window_start
from index_pipelines.market.market import Market
from index_pipelines.publication.holdings import holdings_at
from index_pipelines.review.dates import Review
from index_pipelines.rulebook.model import Rulebook
from index_pipelines.warehouse.reader import Reader

# Covers a suspension that ends in an exit, and the closes that an event looks back to.
MARGIN = 45


def first_review(reviews: Sequence[Review], step: str, start: Day, end: Day) -> int:
    """The position of the first review that a step makes again: at least the latest that is due."""
    due = [r for r in reviews if (r.selection_date if step == "universe" else r.determination_date) <= end]
    return next((at for at, review in enumerate(due) if review.implementation_date >= start), len(due) - 1)


def prices_from(reader: Reader, index_id: str, day: Day) -> Day:
    """The earliest day whose prices a calculation from `day` can read.

    An exit that a committee put off still depends on the closes around the day that it first fell due.
    """
    kept = reader.value(
        "SELECT min(valid_from) FROM history.overrides WHERE index_id = ? AND action = 'keep' AND valid_to >= ?",
        index_id,
        as_date(day - MARGIN),
    )
    return min(day, as_day(kept) if kept else day) - MARGIN


def prices_needed(reader: Reader, rulebook: Rulebook, reviews: Sequence[Review], first: int) -> Day:
    """The earliest day whose prices the reviews from one on can read."""
    if first <= 0:
        return EARLIEST
    day = min(reviews[first - 1].implementation_date, reviews[first].selection_date)
    starts = [day]
    for _, rules in rulebook.eras:
        windows = [
            rules.selection.window,
            rules.weighting.window,
            *(screen.window for screen in rules.screens.values()),
        ]
        starts += [window_start(day, window) for window in windows if window]
        sessions = max(
            rules.selection.recent_close_days, rules.weighting.return_days * (rules.weighting.by == "equal_risk")
        )
        starts.append(day - sessions * 8 // 5)
    return prices_from(reader, rulebook.id, min(starts))


def members_needed(reader: Reader, rulebook: Rulebook, reviews: Sequence[Review], first: int) -> pd.DataFrame:
    """The selected rows of `universe` that the reviews from one on can read."""
    # Which syndicates count depends on every earlier review; all else, on the last one.
    remembers = first <= 0 or any(rules.syndicates for _, rules in rulebook.eras)
    since = dt.date.min if remembers else as_date(reviews[first - 1].implementation_date)
    return reader.results("universe", rulebook.id, since, where="selected")


def resume_date(reader: Reader, index_id: str, start: Day) -> dt.date | None:
    """The stored close to go on from; None for the base date.

    It is two closes before `start`, as a day's exceptions depend on who joins the next morning. A close that is
    known to be wrong, but left standing, cannot serve.
    """
    dates = reader.rows(
        "SELECT DISTINCT date FROM levels WHERE index_id = $1 AND date < $2 AND date NOT IN "
        "(SELECT date FROM corrections WHERE index_id = $1 AND status = 'forward') ORDER BY date DESC LIMIT 3",
        index_id,
        as_date(start),
    )
    return dates[1][0] if len(dates) == 3 else None


class StoredClose:
    """An index at one published close, with the reviews from there on."""

    def __init__(self, reader: Reader, rulebook: Rulebook, day: dt.date, as_of: dt.datetime | None = None) -> None:
        self.day, self._rulebook = day, rulebook
        self.levels = reader.results("levels", rulebook.id, day, day, as_of=as_of)
        self.holdings = {
            variant: holdings_at(reader, rulebook.id, variant, day, as_of) for variant in rulebook.variants
        }
        self.calendar = reader.results("calendar", rulebook.id, as_of=as_of)
        implemented = self.calendar["implementation_date"]
        in_force = implemented[implemented < pd.Timestamp(day)].max()
        self.weights = self.announced = reader.results(
            "weights", rulebook.id, day if pd.isna(in_force) else in_force.date(), as_of=as_of
        )
        """`announced` is the same, but that a fixed review has followed no close that is still held."""
        if rulebook.record_from and len(fixed := reader.results("fixed_weights", rulebook.id, day, as_of=as_of)):
            others = self.weights[~self.weights["implementation_date"].isin(fixed["implementation_date"])]
            self.announced = pd.concat([others, fixed[self.weights.columns]], ignore_index=True)

    def opening(self, market: Market) -> Opening:
        """The close as the engine starts from it."""
        levels = self.levels[self.levels["currency"] == self._rulebook.currency].set_index("variant")
        positions: dict[str, Position] = {}
        for variant, shares in self.holdings.items():
            if variant not in levels.index or shares.empty:
                raise DataError(f"there is no {variant} level on {self.day}. Run the index first.")
            securities = market.securities.positions(shares.index.to_series())
            level, divisor = np.asarray(levels.loc[variant, ["level", "divisor"]], dtype=float)
            positions[variant] = Position(securities, shares.to_numpy(), level, divisor)
        return Opening(as_day(self.day), positions)
