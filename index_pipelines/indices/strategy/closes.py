"""The levels that a strategy index follows: those of another index, or of a loaded series."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import numpy as np

from index_pipelines.errors import DataError, suggestion
from index_pipelines.indices.history import History
from index_pipelines.market.arrays import Day, Days, Floats, Ints, as_days, year_of
from index_pipelines.market.calendars import Calendar, calendar_for
from index_pipelines.market.market import Market
from index_pipelines.rulebook.model import IndexRules

# ISO 4217's code for none.
NO_CURRENCY = "XXX"

RulesOf = Callable[[str], IndexRules | None]
"""Gives the rules of an index by its id, and None for a series."""


@dataclass(frozen=True)
class Closes:
    """One variant's levels. Times `divisors`, they run on through a reverse split."""

    id: str
    currency: str
    days: Days
    levels: Floats
    divisors: Floats
    last_backtested: Day | None = None
    """Of a calculated index: its last day that is not on record."""

    def take(self, at: slice | Ints) -> "Closes":
        return replace(self, days=self.days[at], levels=self.levels[at], divisors=self.divisors[at])

    def through(self, day: Day) -> "Closes":
        return self.take(slice(int(self.days.searchsorted(day, "right"))))


def index_closes(history: History, variant: str) -> Closes:
    """Those of a calculated index, in its own currency."""
    rulebook = history.rulebook
    if variant not in rulebook.variants:
        raise DataError(f"the underlying {rulebook.id} has no {variant} levels. Add that to its variants.")

    def read() -> Closes:
        rows = history.table("levels")
        own = (rows["variant"].to_numpy() == variant) & (rows["currency"].to_numpy() == history.currency)
        days, level = as_days(rows["date"])[own], rows["level"].to_numpy()[own]
        divisors = np.ones(len(days)) if rulebook.growth_column == "level" else rows["divisor"].to_numpy()[own]
        backtested = days[~rows["on_record"].to_numpy(bool)[own]]
        return Closes(rulebook.id, history.currency, days, level, divisors, backtested[-1] if len(backtested) else None)

    return history.kept(("closes", variant), read)


def series_closes(market: Market, name: str, variant: str) -> Closes:
    """Those of a series in `index_levels`."""

    def read() -> Closes:
        table = market.table("index_levels")
        found: dict[Any, Any] = market.shared("series", lambda: table.groupby(["index_id", "variant"]).indices)
        if (name, variant) not in found:
            if variants := [str(own) for series, own in found if series == name]:
                raise DataError(
                    f"the series {name} has no {variant} levels, only {' and '.join(variants)}. Change variants, or "
                    f"load it with --variant {variant}."
                )
            hint = suggestion(name, table["index_id"].unique())
            raise DataError(
                f"no index '{name}' has levels, and index_levels has no such series. Run or load it. {hint}".rstrip()
            )
        rows = table.iloc[found[name, variant]].sort_values("date")
        currencies = rows["currency"].dropna().unique()
        if len(currencies) > 1:
            raise DataError(
                f"the series {name} is in {' and in '.join(currencies)}. Give each currency its own index_id."
            )
        currency = str(next(iter(currencies), NO_CURRENCY))
        return Closes(name, currency, as_days(rows["date"]), rows["level"].to_numpy(), np.ones(len(rows)))

    return market.shared(("series", name, variant), read)


def calendars_behind(rulebook: IndexRules, rules_of: RulesOf, name: str | None = None) -> set[str | None]:
    """The calendars on whose sessions an index has levels, or one that it follows does.

    That of a series is the nearest that a rulebook above it names, and None if none does.
    """
    if not rulebook.underlyings:
        return {rulebook.calendar}
    found: set[str | None] = set()
    for followed in map(rules_of, [name] if name else rulebook.follows):
        found |= calendars_behind(followed, rules_of) if followed else {None}
    return {own or rulebook.calendar for own in found}


def joint_calendar(stated: Collection[str | None], first: Day, last: Day) -> Calendar:
    """The days that are a session of any of some calendars."""
    names = {name or "weekdays" for name in stated}
    calendars = [calendar_for(name, year_of(first) - 1, year_of(last) + 1) for name in sorted(names)]
    sessions = reduce(np.union1d, (calendar.sessions for calendar in calendars))
    span = max(calendar.first for calendar in calendars), min(calendar.last for calendar in calendars)
    return Calendar(" and ".join(sorted(names)), sessions, *span)
