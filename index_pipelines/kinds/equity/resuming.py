"""Resumes a calculation from stored results, so that one more day does not mean recalculating the whole history.

The steps in `reviews.py` and `proposed.py` ask here which stored close to start from, and how far back to read prices.
"""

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
from index_pipelines.store.families import stored_family_state
from index_pipelines.store.inputs import MARGIN
from index_pipelines.store.queries.decisions import first_kept
from index_pipelines.store.queries.holdings import holdings_at
from index_pipelines.store.queries.levels import last_sound_closes
from index_pipelines.store.queries.reviews import selected_since
from index_pipelines.store.reader import Reader


def first_price_day(reader: Reader, rulebook: Rulebook, day: Day, step: str = "levels") -> Day:
    """Returns the earliest day whose prices a calculation from `day` can read.

    An exit that a committee put off with a `keep` override still depends on the closes around its original date.
    """
    day = first_day_read_by(rulebook, step, day)
    first_keep = first_kept(reader, rulebook.id, as_date(day - MARGIN))
    if first_keep:
        day = min(day, as_day(first_keep))
    return day - MARGIN


def first_price_day_of_reviews(reader: Reader, rulebook: Rulebook, reviews: Sequence[Review], first: int) -> Day:
    """Returns the earliest day whose prices the reviews from position `first` on can read."""
    if first <= 0:
        return EARLIEST
    day = min(reviews[first - 1].implementation_date, reviews[first].selection_date)
    return first_price_day(reader, rulebook, day, "universe")


def first_day_read_by(rulebook: Rulebook, step: str, day: Day) -> Day:
    """Returns the earliest day that a step's rules read when their data date is `day`, or a little before."""
    return min(_first_day_read(need, day) for need in needs_of(rulebook, step))


def _first_day_read(need: Need, day: Day) -> Day:
    if need.months:
        day = months_before(day, need.months)
    window_begins = window_start(day, need.window) if need.window else day
    # Eight calendar days for every five sessions leave room for weekends and holidays.
    sessions_begin = day - need.sessions * 8 // 5
    return min(window_begins, sessions_begin)


def members_needed(reader: Reader, rulebook: Rulebook, reviews: Sequence[Review], first: int) -> pd.DataFrame:
    """Returns the selected rows of `universe` that the reviews from position `first` on can read."""
    remembers = first <= 0 or any(need.remembers for need in needs_of(rulebook, "universe"))
    since = dt.date.min if remembers else as_date(reviews[first - 1].implementation_date)
    return selected_since(reader, rulebook.id, since)


def resume_date(reader: Reader, index_id: str, start: Day) -> dt.date | None:
    """Returns the date of the stored close to resume from, or None to start from the base date.

    The date is two closes before `start`, because a day's exceptions depend on who joins the next morning. A close that
    is known to be wrong, and was not restated, is never used.
    """
    dates = last_sound_closes(reader, index_id, as_date(start), 3)
    return dates[1] if len(dates) == 3 else None


class StoredClose:
    """An index at one published close, as the warehouse has it, with the reviews from there on."""

    def __init__(self, reader: Reader, rulebook: Rulebook, day: dt.date, as_of: dt.datetime | None = None) -> None:
        self.day = day
        self.levels = reader.results("levels", rulebook.id, day, day, as_of=as_of)
        rows = zip(*(self.levels[name].tolist() for name in ("variant", "currency", "level", "divisor")), strict=True)
        self.closes = {
            variant: (level, divisor) for variant, currency, level, divisor in rows if currency == rulebook.currency
        }
        """Each variant's level and divisor, in the index's own currency."""
        self.holdings = holdings_at(reader, rulebook.id, day, as_of)
        self._variants = rulebook.variants
        self.family = stored_family_state(reader, rulebook.id, day, as_of) if rulebook.segments else None
        self.levels_for_rates = self.levels
        """The levels whose market values give the exchange rates that the segments' other currencies need."""
        if self.family and rulebook.rebase_currencies:
            self.levels_for_rates = reader.results("levels", rulebook.id, through=day, as_of=as_of)
        self.calendar = reader.results("calendar", rulebook.id, as_of=as_of)
        implemented = as_days(self.calendar["implementation_date"])
        in_force = max(implemented[implemented < as_day(day)], default=as_day(day))
        self.weights = reader.results("weights", rulebook.id, as_date(in_force), as_of=as_of)
        """The weights of the review in force, and of the later reviews."""
        self.announced = self.weights
        """The same weights as clients see them: a fixed review has not followed any close that is still held."""
        if rulebook.record_from:
            fixed = reader.results("fixed_weights", rulebook.id, day, as_of=as_of)
            if len(fixed):
                others = self.weights[~self.weights["implementation_date"].isin(fixed["implementation_date"])]
                self.announced = pd.concat([others, fixed[self.weights.columns]], ignore_index=True)

    def first_price_day(self, reader: Reader, rulebook: Rulebook) -> Day:
        """Returns the earliest day whose prices a calculation from this close can read."""
        day = as_day(self.day)
        if self.family:
            # The members of a coming review are classed on its determination date, which can be past already.
            coming = self.calendar[self.calendar["implementation_date"] >= day]
            day = min([day, *as_days(coming["determination_date"])])
        return first_price_day(reader, rulebook, day)

    def opening(self, market: Market) -> Opening:
        """Returns the stored close as the `Opening` that a calculation starts from."""
        positions: dict[str, Position] = {}
        holdings = holdings_in(self.holdings, market.securities)
        for variant in self._variants:
            variant_holdings = holdings.take((self.holdings["variant"] == variant).to_numpy())
            if variant not in self.closes or not len(variant_holdings):
                raise DataError(f"there is no {variant} level on {self.day}. Run the index first.")
            positions[variant] = Position(variant_holdings, *self.closes[variant])
        return Opening(as_day(self.day), positions)
