"""The levels that a strategy index follows: those of another index, or of a loaded series."""

from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass, replace
from functools import reduce
from itertools import product

import numpy as np
import pandas as pd

from index_pipelines.errors import DataError, suggestion
from index_pipelines.indices.history import History
from index_pipelines.market.arrays import Day, Days, Floats, Ints, as_days, year_of
from index_pipelines.market.calendars import Calendar, calendar_for
from index_pipelines.market.market import Market
from index_pipelines.rulebook.model import IndexRules

# This is ISO 4217's code for "no currency".
NO_CURRENCY = "XXX"

RulesOf = Callable[[str], IndexRules | None]
"""Returns the rules of an index by its id, or None if the id is that of a loaded series."""


@dataclass(frozen=True)
class Closes:
    """The closing levels of one variant of an index or a series.

    `levels` times `divisors` is a series that does not jump at a reverse split.
    """

    id: str
    currency: str
    days: Days
    levels: Floats
    divisors: Floats
    last_backtested: Day | None = None
    """The last day that is not on record, if the levels are those of a calculated index."""

    def take(self, rows: slice | Ints) -> "Closes":
        return replace(self, days=self.days[rows], levels=self.levels[rows], divisors=self.divisors[rows])

    def on(self, days: Days) -> "Closes":
        """Returns the last level on or before each of some days, as the level of that day."""
        return replace(self.take(self.rows_on(days)), days=days)

    def rows_on(self, days: Days) -> slice | Ints:
        """Returns the position of the last level on or before each of some days, as a slice if each day has a level."""
        first = int(self.days.searchsorted(days[0])) if len(days) else 0
        rows = slice(first, first + len(days))
        return rows if np.array_equal(self.days[rows], days) else self.days.searchsorted(days, "right") - 1

    def through(self, day: Day) -> "Closes":
        return self.take(slice(int(self.days.searchsorted(day, "right"))))


def index_closes(history: History, variant: str) -> Closes:
    """Returns the closes of a calculated index, in its index currency."""
    rulebook = history.rulebook
    if variant not in rulebook.variants:
        raise DataError(
            f"the underlying {rulebook.id} has no {variant} levels, only {' and '.join(rulebook.variants)}. Change the "
            "variants of either index, or in a basket name the part's variant in part_variants."
        )

    def read() -> Closes:
        rows = history.table("levels")
        is_selected = (rows["variant"].to_numpy() == variant) & (rows["currency"].to_numpy() == history.currency)
        days = as_days(rows["date"])[is_selected]
        levels = rows["level"].to_numpy()[is_selected]
        # Only a strategy index's divisor is needed, to undo its reverse splits.
        divisors = np.ones(len(days)) if rulebook.growth_column == "level" else rows["divisor"].to_numpy()[is_selected]
        backtested_days = days[~rows["on_record"].to_numpy(bool)[is_selected]]
        last_backtested = backtested_days[-1] if len(backtested_days) else None
        return Closes(rulebook.id, history.currency, days, levels, divisors, last_backtested)

    return history.kept(("closes", variant), read)


def series_closes(market: Market, name: str, variant: str) -> Closes:
    """Returns the closes of a series that was loaded into `index_levels`."""

    def read() -> Closes:
        """Reads the series from the table, and checks that it exists and has a single currency."""
        table = market.table("index_levels")
        rows_by_series = market.shared("series", lambda: _rows_by_series(table))
        if (name, variant) not in rows_by_series:
            variants = [str(loaded_variant) for series_id, loaded_variant in rows_by_series if series_id == name]
            if variants:
                raise DataError(
                    f"the series {name} has no {variant} levels, only {' and '.join(variants)}. Change variants, or "
                    f"load it with --variant {variant}."
                )
            hint = suggestion(name, table["index_id"].unique())
            raise DataError(
                f"no index '{name}' has levels, and index_levels has no such series. Run or load it. {hint}".rstrip()
            )
        all_days, all_levels, (currency_codes, all_currencies) = market.shared(
            "series columns", lambda: (as_days(table["date"]), table["level"].to_numpy(), _coded(table["currency"]))
        )
        rows = rows_by_series[name, variant]
        rows = rows[np.argsort(all_days[rows], kind="stable")]
        currencies = [all_currencies[code] for code in pd.unique(currency_codes[rows]).tolist() if code >= 0]
        if len(currencies) > 1:
            raise DataError(
                f"the series {name} is in {' and in '.join(currencies)}. Give each currency its own index_id."
            )
        currency = str(next(iter(currencies), NO_CURRENCY))
        return Closes(name, currency, all_days[rows], all_levels[rows], np.ones(len(rows)))

    return market.shared(("series", name, variant), read)


def _coded(column: pd.Series) -> tuple[Ints, list[str]]:
    """Returns the position of each row's text among a column's distinct texts, or -1 for a blank, and those texts."""
    # Most loads have one variant and one currency, or none, and testing for that is far quicker than hashing.
    if column.isna().all():
        return np.full(len(column), -1), []
    if (column.array == column.iloc[0]).all():
        return np.zeros(len(column), dtype=int), [column.iloc[0]]
    codes, texts = column.array.factorize()
    return codes, list(texts)


def _rows_by_series(table: pd.DataFrame) -> dict[tuple[str, str], Ints]:
    """Returns the positions of the rows of each id and variant in `index_levels`."""
    id_codes, ids = _coded(table["index_id"])
    variant_codes, variants = _coded(table["variant"])
    codes = id_codes * len(variants) + variant_codes
    # NumPy's stable sort is much quicker on a small integer type.
    order = np.argsort(codes.astype(np.min_scalar_type(len(ids) * len(variants))), kind="stable")
    groups = np.split(order, np.cumsum(np.bincount(codes)))
    return {series: rows for series, rows in zip(product(ids, variants), groups, strict=False) if len(rows)}


def days_of_any(series: Iterable[Days]) -> Days:
    """Returns the days that are in any of some sorted arrays, which are often all the same."""
    return reduce(lambda days, more: days if np.array_equal(days, more) else np.union1d(days, more), series)


def calendars_behind(rulebook: IndexRules, rules_of: RulesOf, name: str | None = None) -> set[str | None]:
    """Returns the names of the calendars on whose sessions an index has levels.

    With `name`, only the underlying or part of that name is looked at. A loaded series has no calendar, so it takes
    that of the nearest follower that names one. If no follower does, the result has None for it.
    """
    if not rulebook.underlyings:
        return {rulebook.calendar}
    calendars: set[str | None] = set()
    for followed_id in [name] if name else rulebook.follows:
        followed = rules_of(followed_id)
        if followed:
            calendars |= calendars_behind(followed, rules_of)
        else:
            calendars.add(None)
    return {calendar or rulebook.calendar for calendar in calendars}


def joint_calendar(stated: Collection[str | None], first: Day, last: Day) -> Calendar:
    """Returns a calendar of the days that are a session of any of the named calendars. None stands for weekdays."""
    names = {name or "weekdays" for name in stated}
    calendars = [calendar_for(name, year_of(first) - 1, year_of(last) + 1) for name in sorted(names)]
    sessions = reduce(np.union1d, (calendar.sessions for calendar in calendars))
    known_from = max(calendar.first for calendar in calendars)
    known_until = min(calendar.last for calendar in calendars)
    return Calendar(" and ".join(sorted(names)), sessions, known_from, known_until)
