"""An index of securities: the walk through its reviews, its events and each set of its rules."""

import datetime as dt
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import pandas as pd

from index_pipelines.indices.equity.levels.holdings_table import holdings_table
from index_pipelines.indices.equity.levels.index_market import index_market_of
from index_pipelines.indices.equity.levels.judgment import last_publishable, note_decisions
from index_pipelines.indices.equity.levels.levels import LevelHistory, calculate_levels
from index_pipelines.indices.equity.levels.state import Opening, Position
from index_pipelines.indices.equity.levels.timeline import follow
from index_pipelines.indices.equity.quality.flags import index_flags
from index_pipelines.indices.equity.review.between.rules import TimelineRules
from index_pipelines.indices.equity.review.compositions import Compositions
from index_pipelines.indices.equity.review.reviews import Reviews, Tables
from index_pipelines.indices.exception_log import ExceptionLog
from index_pipelines.indices.flags import Flag
from index_pipelines.market.arrays import EARLIEST, NO_SECURITIES, ONE_DAY, Day, as_date, as_day, as_days

TABLES = (
    "calendar",
    "universe",
    "reserves",
    "weights",
    "measures",
    "levels",
    "adjustments",
    "base_shares",
    "holdings",
    "exceptions",
)


def marked_on_record(levels: pd.DataFrame, record_from: dt.date | None) -> pd.DataFrame:
    """Levels as the `levels` table, which tells those on record from a back-test's."""
    return levels.assign(on_record=levels["date"] >= pd.Timestamp(record_from) if record_from else False)


@dataclass(frozen=True)
class EquityCalculator(Reviews):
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
        start, exception_log = opening.date if opening else as_day(self.rulebook.base_date), ExceptionLog()
        end = max(last_publishable(self.index_market.decisions, self.end), min(published, self.end))
        compositions = Compositions(self, calendar, weights)
        first = opening or self._base(compositions)
        eras = self._walk(compositions, first, self._last_close(compositions, first, end), exception_log)
        note_decisions(self.rulebook, self.index_market, start, self.end, exception_log)
        levels = eras[0].levels
        if len(eras) > 1:
            # Each era starts with the close that ended the last.
            levels = pd.concat([era.levels for era in eras]).drop_duplicates(["date", "variant", "currency"])
            levels = levels.sort_values(["variant", "currency"], key=_as_first_seen, kind="stable", ignore_index=True)

        def tables() -> Tables:
            adjustments = pd.concat([era.adjustments for era in eras], ignore_index=True)
            holdings = [
                holdings_table(era.portfolios, self.market.securities, with_opening=era is eras[0]) for era in eras
            ]
            written = {"levels": levels, "adjustments": adjustments, "exceptions": exception_log.frame()}
            written["holdings"] = holdings[0] if len(eras) == 1 else pd.concat(holdings, ignore_index=True)
            if opening is None:
                base = holdings[0][: len(first.positions[self.rulebook.variants[0]].holdings)]
                written["base_shares"] = base[["date", "security_id", "index_shares"]]
            return written

        return levels, tables

    def _last_close(self, compositions: Compositions, opening: Opening, end: Day) -> Day:
        """Finds the last day up to `end` on which a member has a close."""
        held, latest = next(iter(opening.positions.values())).holdings, self.market.prices.latest
        last = latest(np.union1d(np.flatnonzero(np.bincount(compositions.members)), held.securities), end)[1].max()
        if last < end and any(rules.selection.replace_leavers for _, rules in self.rulebook.eras):
            # They can all have been replaced.
            rules = TimelineRules(self.rulebook, self.index_market, self.results, compositions.reviews, ExceptionLog())
            timeline = replace(rules.timeline(compositions.trading(opening.date, end), opening.date, end), watch=None)
            portfolio = follow(self.index_market, held, timeline, opening.date, end, members_only=True)
            joined = [trade.columns for trade in portfolio.trades if trade.kind in ("replacement", "fast_entry")]
            last = latest(portfolio.grid.securities[np.concatenate([NO_SECURITIES, *joined])], end)[1].max(initial=last)
        return as_day(max(last, opening.date))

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
        moves, exception_log = pd.concat([before, rows], ignore_index=True), ExceptionLog()
        flags = index_flags(self.rulebook, self.index_market, moves, days.min(), days.max(), exception_log)
        return tables | {
            "exceptions": pd.concat([tables["exceptions"], exception_log.frame()], ignore_index=True)
        }, flags

    def walk(
        self,
        calendar: pd.DataFrame,
        weights: pd.DataFrame,
        opening: Opening | None,
        end: Day,
        exception_log: ExceptionLog,
    ) -> list[LevelHistory]:
        """The engine's run from a close to `end`: one part for each set of rules in force."""
        compositions = Compositions(self, calendar, weights)
        return self._walk(compositions, opening or self._base(compositions), end, exception_log)

    def _walk(
        self, compositions: Compositions, opening: Opening, end: Day, exception_log: ExceptionLog
    ) -> list[LevelHistory]:
        rulebook, histories = self.rulebook, []
        changes = [as_day(since) - ONE_DAY for since, _ in rulebook.eras[1:]]
        for last in [*(day for day in changes if opening.date < day < end), end]:
            rules = rulebook.on(as_date(last))
            index_market = index_market_of(rules, self.market, self.end)
            timeline_rules = TimelineRules(rulebook, index_market, self.results, compositions.reviews, exception_log)
            timeline = timeline_rules.timeline(compositions.trading(opening.date, last), opening.date, last)
            histories.append(calculate_levels(rules, index_market, opening, timeline, last, exception_log))
            opening = histories[-1].closing
        return histories

    def _base(self, compositions: Compositions) -> Opening:
        day = as_day(self.rulebook.base_date)
        holdings = compositions.target(compositions.reviews[0])
        return Opening(day, dict.fromkeys(self.rulebook.variants, Position(holdings, self.rulebook.base_value, None)))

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
            return (written() if name in ("adjustments", "base_shares", "holdings") else chosen())[name]

        return table


def _as_first_seen(column: pd.Series) -> pd.Series:
    return pd.Series(pd.factorize(column)[0], column.index)
