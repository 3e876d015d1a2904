"""An index of securities: the walk through its reviews, its events and each set of its rules."""

import datetime as dt
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd

from index_pipelines.calculation.index_market import IndexMarket, index_market_of
from index_pipelines.calculation.judgment import Addition, Replacement, last_publishable, note_decisions
from index_pipelines.calculation.levels import LevelHistory, calculate_levels
from index_pipelines.calculation.notes import Notes
from index_pipelines.calculation.price_grid import Opening, Position
from index_pipelines.market.arrays import EARLIEST, ONE_DAY, Day, as_date, as_day, as_days
from index_pipelines.quality.flags import index_flags
from index_pipelines.quality.scope import Flag
from index_pipelines.review.between.joiners import joiners
from index_pipelines.review.between.spreading import spread
from index_pipelines.review.between.triggers import Triggers
from index_pipelines.review.compositions import Compositions
from index_pipelines.review.dates import Review, reviews_in
from index_pipelines.review.exits import exits
from index_pipelines.review.reviews import Reviews, Tables

TABLES = (
    "calendar",
    "universe",
    "reserves",
    "weights",
    "measures",
    "levels",
    "adjustments",
    "base_shares",
    "exceptions",
)


def marked_on_record(levels: pd.DataFrame, record_from: dt.date | None) -> pd.DataFrame:
    """Levels as the `levels` table, which tells those on record from a back-test's."""
    return levels.assign(on_record=levels["date"] >= pd.Timestamp(record_from) if record_from else False)


@dataclass(frozen=True)
class Steps(Reviews):
    """An index's history from its base date to `end`: its reviews, and the levels that they give."""

    def levels(
        self, calendar: pd.DataFrame, weights: pd.DataFrame, opening: Opening | None = None, published: Day = EARLIEST
    ) -> Tables:
        """The levels from the base date or a later close, up to the last day on which a member has a close.

        A suspension of publication stops them, but not before the last day that is already `published`.
        """
        return self._levels(calendar, weights, opening, published)[1]()

    def _levels(
        self, calendar: pd.DataFrame, weights: pd.DataFrame, opening: Opening | None, published: Day
    ) -> tuple[pd.DataFrame, Callable[[], Tables]]:
        """The `levels` table, and what writes out all the tables of that step."""
        start, notes = opening.date if opening else as_day(self.rulebook.base_date), Notes()
        end = max(last_publishable(self.index_market.decisions, self.end), min(published, self.end))
        weights = self._implemented(calendar, weights, start)
        compositions = Compositions(calendar, weights, self.market.securities)
        members = np.flatnonzero(np.bincount(compositions.members))
        if opening:
            members = np.union1d(members, next(iter(opening.positions.values())).securities)
        last, replaces = (
            self.market.prices.latest(members, end)[1].max(),
            any(r.selection.replace_leavers for _, r in self.rulebook.eras),
        )
        if replaces and last < end:
            # They can all have been replaced.
            joined = self._joiners(compositions, self.index_market, opening or self._base(compositions), end, Notes())
            last = self.market.prices.latest(np.append(members, [own.security for own in joined]).astype(np.intp), end)[
                1
            ].max()
        end = max(last, start)
        eras = self._walk(compositions, opening, end, notes)
        note_decisions(self.rulebook, self.index_market, start, self.end, notes)
        levels = eras[0].levels
        if len(eras) > 1:
            # Each era starts with the close that ended the last.
            levels = pd.concat([era.levels for era in eras]).drop_duplicates(["date", "variant", "currency"])
            levels = levels.sort_values(["variant", "currency"], key=_as_first_seen, kind="stable", ignore_index=True)

        def tables() -> Tables:
            adjustments = pd.concat([era.adjustments for era in eras], ignore_index=True)
            written = {"levels": levels, "adjustments": adjustments, "exceptions": notes.frame()}
            if opening is None:
                first = weights[weights["implementation_date"] == start].rename(columns={"implementation_date": "date"})
                written["base_shares"] = first[["date", "security_id", "index_shares"]]
            return written

        return levels, tables

    def _implemented(self, calendar: pd.DataFrame, weights: pd.DataFrame, start: Day) -> pd.DataFrame:
        """The weights, less the members of a fixed review whose exit came to be known only after it took effect."""
        if self.rulebook.record_from is None or self.rulebook.composition == "supplied":
            return weights
        days, late = as_days(weights["implementation_date"]), np.zeros(len(weights), dtype=bool)
        members = self.market.securities.positions(weights["security_id"])
        for review in reviews_in(calendar):
            if max(start, as_day(self.rulebook.record_from)) <= (day := review.implementation_date) <= self.end:
                index_market = index_market_of(self.rulebook.on(as_date(day)), self.market, self.end)
                gone = exits(index_market, review.selection_date, review.selection_date, day)
                late |= (days == day) & np.isin(members, list(gone))
        return weights[~late]

    def flagged(self, tables: Tables, earlier: pd.DataFrame | None = None) -> tuple[Tables, list[Flag]]:
        """The results of `levels` with the data checks' flags among the exceptions, and those flags.

        If those start from a later close, `earlier` has the joinings and leavings up to it.
        """
        rows, days = tables["adjustments"], as_days(tables["levels"]["date"])
        rows = rows[
            (rows["variant"] == self.rulebook.variants[0])
            & ((rows["shares_before"] == 0) | (rows["shares_after"] == 0))
        ]
        before = tables["base_shares"].rename(columns={"index_shares": "shares_after"}) if earlier is None else earlier
        moves, notes = pd.concat([before, rows], ignore_index=True), Notes()
        flags = index_flags(self.rulebook, self.index_market, moves, days.min(), days.max(), notes)
        return tables | {"exceptions": pd.concat([tables["exceptions"], notes.frame()], ignore_index=True)}, flags

    def walk(
        self, calendar: pd.DataFrame, weights: pd.DataFrame, opening: Opening | None, end: Day, notes: Notes
    ) -> list[LevelHistory]:
        """The engine's run from a close to `end`: one part for each set of rules in force."""
        weights = self._implemented(calendar, weights, opening.date if opening else EARLIEST)
        return self._walk(Compositions(calendar, weights, self.market.securities), opening, end, notes)

    def _walk(self, known: Compositions, opening: Opening | None, end: Day, notes: Notes) -> list[LevelHistory]:
        rulebook = self.rulebook
        releases = [(review.release_date, self._last_step(review)) for review in known.reviews]
        opening = opening or self._base(known)
        changes = [as_day(since) - ONE_DAY for since, _ in rulebook.eras[1:]]
        histories = []
        for last in [*(day for day in changes if opening.date < day < end), end]:
            rules = rulebook.on(as_date(last))
            index_market = index_market_of(rules, self.market, self.end)
            compositions, watch = known.between(opening.date, last), None
            joined = self._joiners(known, index_market, opening, last, notes)
            if any(cap.trigger for cap in rules.caps.values()):
                implemented = np.array([review.implementation_date for review in known.reviews])
                watch = Triggers(rules, index_market, self.results, implemented, notes)
            steps = spread(rulebook, index_market, compositions, opening.date, last)
            histories.append(
                calculate_levels(rules, index_market, opening, steps, releases, last, notes, joined, watch)
            )
            opening = histories[-1].closing
        return histories

    def _base(self, known: Compositions) -> Opening:
        rulebook = self.rulebook
        [first] = known.between(as_day(rulebook.base_date), as_day(rulebook.base_date))
        start = Position(first.securities, first.shares, rulebook.base_value, None)
        return Opening(first.date, dict.fromkeys(rulebook.variants, start))

    def _joiners(
        self, known: Compositions, index_market: IndexMarket, opening: Opening, end: Day, notes: Notes
    ) -> list[Addition | Replacement]:
        reviews = {review.implementation_date: review for review in known.reviews}
        terms = [(reviews[own.date], own.securities) for own in known.between(opening.date, end)]
        members = next(iter(opening.positions.values())).securities
        return joiners(
            self.rulebook, index_market, self.results, terms, known.reviews, members, opening.date, end, notes
        )

    def _last_step(self, review: Review) -> Day:
        """The close after which all of a review is in effect."""
        day = review.implementation_date
        more = self.rulebook.on(as_date(day)).weighting.spread_days - 1
        return as_day(self.index_market.calendar.shifted(np.array([day]), more)[0]) if more else day

    def all(self) -> Tables:
        """Every step in turn."""
        table = self.on_request()
        return {name: table(name) for name in TABLES}

    def on_request(self) -> Callable[[str], pd.DataFrame]:
        """What gives each table, and writes it out only then. Whatever can stop the calculation has done so by now."""
        calendar = self.calendar()["calendar"]
        members, chosen = self.chosen(calendar)
        weights = self.weights(calendar, members)
        levels, write = self._levels(calendar, weights["weights"], None, EARLIEST)
        ready, written = {"calendar": calendar, "weights": weights["weights"], "levels": levels}, cache(write)

        @cache
        def table(name: str) -> pd.DataFrame:
            if name in ready:
                return ready[name]
            if name == "exceptions":
                return pd.concat(
                    [step[name] for step in (chosen(), weights, self.flagged(written())[0])], ignore_index=True
                )
            if name == "measures":
                steps = {"universe": chosen(), "weights": weights}
                return pd.concat([tables[name].assign(step=step) for step, tables in steps.items()], ignore_index=True)
            return (written() if name in ("adjustments", "base_shares") else chosen())[name]

        return table


def _as_first_seen(column: pd.Series) -> pd.Series:
    return pd.Series(pd.factorize(column)[0], column.index)
