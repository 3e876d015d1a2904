"""Picks a calculation up from stored results, so that one more day does not mean the whole history."""

import datetime as dt
from collections.abc import Sequence

import pandas as pd

from index_pipelines.errors import DataError
from index_pipelines.indices.equity.levels.holdings_table import holdings_in
from index_pipelines.indices.equity.levels.state import Opening, Position
from index_pipelines.indices.equity.review.dates import Review
from index_pipelines.market.arrays import EARLIEST, Day, as_date, as_day, as_days, months_before, window_start
from index_pipelines.market.market import Market
from index_pipelines.rulebook.model import Rulebook
from index_pipelines.rulebook.need import Need
from index_pipelines.rulebook.needs import needs_of
from index_pipelines.store.inputs import MARGIN
from index_pipelines.store.queries.decisions import first_kept
from index_pipelines.store.queries.holdings import holdings_at
from index_pipelines.store.queries.levels import last_sound_closes
from index_pipelines.store.queries.reviews import selected_since
from index_pipelines.store.reader import Reader


def prices_from(reader: Reader, rulebook: Rulebook, day: Day, step: str = "levels") -> Day:
    """The earliest day whose prices a calculation from `day` can read.

    An exit that a committee put off still depends on the closes around the day that it first fell due.
    """
    day = looks_back_to(rulebook, step, day)
    kept = first_kept(reader, rulebook.id, as_date(day - MARGIN))
    return min(day, as_day(kept) if kept else day) - MARGIN


def prices_needed(reader: Reader, rulebook: Rulebook, reviews: Sequence[Review], first: int) -> Day:
    """The earliest day whose prices the reviews from one on can read."""
    if first <= 0:
        return EARLIEST
    day = min(reviews[first - 1].implementation_date, reviews[first].selection_date)
    return prices_from(reader, rulebook, day, "universe")


def looks_back_to(rulebook: Rulebook, step: str, day: Day) -> Day:
    """The earliest day that a step's rules read from a data date, or a little before."""
    return min(_reach(need, day) for need in needs_of(rulebook, step))


def _reach(need: Need, day: Day) -> Day:
    day = months_before(day, need.months) if need.months else day
    return min(window_start(day, need.window) if need.window else day, day - need.sessions * 8 // 5)


def members_needed(reader: Reader, rulebook: Rulebook, reviews: Sequence[Review], first: int) -> pd.DataFrame:
    """The selected rows of `universe` that the reviews from one on can read."""
    remembers = first <= 0 or any(need.remembers for need in needs_of(rulebook, "universe"))
    since = dt.date.min if remembers else as_date(reviews[first - 1].implementation_date)
    return selected_since(reader, rulebook.id, since)


def resume_date(reader: Reader, index_id: str, start: Day) -> dt.date | None:
    """The stored close to go on from; None for the base date.

    It is two closes before `start`, as a day's exceptions depend on who joins the next morning. A close that is
    known to be wrong, but left standing, cannot serve.
    """
    dates = last_sound_closes(reader, index_id, as_date(start), 3)
    return dates[1] if len(dates) == 3 else None


class StoredClose:
    """An index at one published close, with the reviews from there on."""

    def __init__(self, reader: Reader, rulebook: Rulebook, day: dt.date, as_of: dt.datetime | None = None) -> None:
        self.day = day
        self.levels = reader.results("levels", rulebook.id, day, day, as_of=as_of)
        rows = zip(*(self.levels[name].tolist() for name in ("variant", "currency", "level", "divisor")), strict=True)
        self.closes = {variant: (level, divisor) for variant, own, level, divisor in rows if own == rulebook.currency}
        """Each variant's level and divisor, in the index's own currency."""
        self.holdings = holdings_at(reader, rulebook.id, day, as_of)
        self._variants = rulebook.variants
        self.calendar = reader.results("calendar", rulebook.id, as_of=as_of)
        implemented = as_days(self.calendar["implementation_date"])
        in_force = max(implemented[implemented < as_day(day)], default=as_day(day))
        self.weights = self.announced = reader.results("weights", rulebook.id, as_date(in_force), as_of=as_of)
        """`announced` is the same, but that a fixed review has followed no close that is still held."""
        if rulebook.record_from and len(fixed := reader.results("fixed_weights", rulebook.id, day, as_of=as_of)):
            others = self.weights[~self.weights["implementation_date"].isin(fixed["implementation_date"])]
            self.announced = pd.concat([others, fixed[self.weights.columns]], ignore_index=True)

    def opening(self, market: Market) -> Opening:
        """The close as the engine starts from it."""
        positions: dict[str, Position] = {}
        lines = holdings_in(self.holdings, market.securities)
        for variant in self._variants:
            held = lines.take((self.holdings["variant"] == variant).to_numpy())
            if variant not in self.closes or not len(held):
                raise DataError(f"there is no {variant} level on {self.day}. Run the index first.")
            positions[variant] = Position(held, *self.closes[variant])
        return Opening(as_day(self.day), positions)
