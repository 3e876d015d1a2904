"""The calculator of an index of securities, which runs its reviews and then its levels.

An era is a period with one set of rules. A rulebook has one era, and one more for each amendment.
"""

import datetime as dt
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import pandas as pd

from index_pipelines.indices.equity.levels.holdings_table import holdings_table
from index_pipelines.indices.equity.levels.index_market import index_market_of
from index_pipelines.indices.equity.levels.levels import LevelHistory, calculate_levels
from index_pipelines.indices.equity.levels.overrides import last_publishable, log_decisions
from index_pipelines.indices.equity.levels.state import Opening, Position
from index_pipelines.indices.equity.levels.timeline import follow
from index_pipelines.indices.equity.quality.flags import index_flags
from index_pipelines.indices.equity.review.between.rules import TimelineRules
from index_pipelines.indices.equity.review.compositions import Compositions
from index_pipelines.indices.equity.review.reviews import Reviews, Tables
from index_pipelines.indices.equity.segments.state import FAMILY_TABLES, FamilyState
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
"""The names of the result tables of an index of securities."""


def marked_on_record(levels: pd.DataFrame, record_from: dt.date | None) -> pd.DataFrame:
    """Returns the levels with the column `on_record`, which tells the levels on record from those of a back-test."""
    if not record_from:
        return levels.assign(on_record=False)
    return levels.assign(on_record=levels["date"] >= pd.Timestamp(record_from))


@dataclass(frozen=True)
class EquityCalculator(Reviews):
    """Calculates an index's history from its base date to `end`: its reviews, and the levels that follow from them."""

    @property
    def table_names(self) -> tuple[str, ...]:
        return (*TABLES, *FAMILY_TABLES) if self.rulebook.segments else TABLES

    def levels(
        self,
        calendar: pd.DataFrame,
        weights: pd.DataFrame,
        opening: Opening | None = None,
        published: Day = EARLIEST,
        family: FamilyState | None = None,
    ) -> Tables:
        """Returns the tables of the levels step, from the base date or from the close of `opening`.

        The levels run to the last day on which a member has a close. A suspension of publication stops them earlier,
        but not before the last day that is already `published`. `family` is the state of any segments at `opening`.
        """
        _, build_tables = self._calculate_levels(calendar, weights, opening, published, family)
        return build_tables()

    def _calculate_levels(
        self,
        calendar: pd.DataFrame,
        weights: pd.DataFrame,
        opening: Opening | None,
        published: Day,
        family: FamilyState | None,
    ) -> tuple[pd.DataFrame, Callable[[], Tables]]:
        """Returns the `levels` table, and a function that builds all the tables of the levels step."""
        start = opening.date if opening else as_day(self.rulebook.base_date)
        exception_log = ExceptionLog()
        end = max(last_publishable(self.index_market.decisions, self.end), min(published, self.end))
        compositions = Compositions(self, calendar, weights)
        first_close = opening or self._base_opening(compositions)
        last_day = self._last_close(compositions, first_close, end)
        eras = self._walk_eras(compositions, first_close, last_day, exception_log)
        log_decisions(self.rulebook, self.index_market, start, self.end, exception_log)
        family_tables = self.follow_with_segments(calendar, weights, eras, family, exception_log)
        levels = eras[0].levels
        if len(eras) > 1:
            # Each era starts with the close that ended the era before.
            levels = pd.concat([era.levels for era in eras]).drop_duplicates(["date", "variant", "currency"])
            levels = levels.sort_values(
                ["variant", "currency"], key=_order_of_appearance, kind="stable", ignore_index=True
            )

        def build_tables() -> Tables:
            adjustments = pd.concat([era.adjustments for era in eras], ignore_index=True)
            holdings = [
                holdings_table(era.portfolios, self.market.securities, with_opening=era is eras[0]) for era in eras
            ]
            tables = {"levels": levels, "adjustments": adjustments, "exceptions": exception_log.frame()}
            tables["holdings"] = holdings[0] if len(eras) == 1 else pd.concat(holdings, ignore_index=True)
            if opening is None:
                # The first rows of `holdings` are the first variant's holdings on the base date.
                member_count = len(first_close.positions[self.rulebook.variants[0]].holdings)
                base_rows = holdings[0][:member_count]
                tables["base_shares"] = base_rows[["date", "security_id", "index_shares"]]
            return tables | family_tables

        return levels, build_tables

    def follow_with_segments(
        self,
        calendar: pd.DataFrame,
        weights: pd.DataFrame,
        eras: Sequence[LevelHistory],
        state: FamilyState | None,
        exception_log: ExceptionLog,
    ) -> Tables:
        """Returns a family's tables for the days of a walk, or no tables if the index has no segments."""
        if not self.rulebook.segments:
            return {}
        # SciPy is slow to import, and most indices have no segments.
        from index_pipelines.indices.equity.segments.family import Family

        return Family(self, calendar, weights, state, exception_log).follow(eras)

    def _last_close(self, compositions: Compositions, opening: Opening, end: Day) -> Day:
        """Finds the last day up to `end` on which a member has a close."""
        holdings = next(iter(opening.positions.values())).holdings
        prices = self.market.prices
        review_members = np.flatnonzero(np.bincount(compositions.members))
        last_day = prices.latest(np.union1d(review_members, holdings.securities), end).dates.max()
        if last_day < end and any(rules.selection.replace_leavers for _, rules in self.rulebook.eras):
            # All the members can have been replaced by securities that still trade.
            rules = TimelineRules(self.rulebook, self.index_market, self.results, compositions.reviews, ExceptionLog())
            timeline = replace(rules.timeline(compositions.trading(opening.date, end), opening.date, end), watch=None)
            portfolio = follow(self.index_market, holdings, timeline, opening.date, end, members_only=True)
            columns = [trade.columns for trade in portfolio.trades if trade.kind in ("replacement", "fast_entry")]
            joiners = portfolio.grid.securities[np.concatenate([NO_SECURITIES, *columns])]
            last_day = prices.latest(joiners, end).dates.max(initial=last_day)
        return as_day(max(last_day, opening.date))

    def run_checks(self, tables: Tables, earlier: pd.DataFrame | None = None) -> tuple[Tables, list[Flag]]:
        """Runs the data checks on the tables that `levels` returned.

        Returns those tables with the flags added to `exceptions`, and the flags themselves. If the levels start from a
        close after the base date, `earlier` must have a row for each joining and leaving up to that close.
        """
        adjustments = tables["adjustments"]
        days = as_days(tables["levels"]["date"])
        in_first_variant = adjustments["variant"] == self.rulebook.variants[0]
        joins_or_leaves = (adjustments["shares_before"] == 0) | (adjustments["shares_after"] == 0)
        if earlier is None:
            earlier = tables["base_shares"].rename(columns={"index_shares": "shares_after"})
        moves = pd.concat([earlier, adjustments[in_first_variant & joins_or_leaves]], ignore_index=True)
        exception_log = ExceptionLog()
        flags = index_flags(self.rulebook, self.index_market, moves, days.min(), days.max(), exception_log)
        exceptions = pd.concat([tables["exceptions"], exception_log.frame()], ignore_index=True)
        return tables | {"exceptions": exceptions}, flags

    def walk(
        self,
        calendar: pd.DataFrame,
        weights: pd.DataFrame,
        opening: Opening | None,
        end: Day,
        exception_log: ExceptionLog,
    ) -> list[LevelHistory]:
        """Calculates the levels from `opening`, or from the base date, to `end`. Returns one history for each era."""
        compositions = Compositions(self, calendar, weights)
        return self._walk_eras(compositions, opening or self._base_opening(compositions), end, exception_log)

    def _walk_eras(
        self, compositions: Compositions, opening: Opening, end: Day, exception_log: ExceptionLog
    ) -> list[LevelHistory]:
        """Calculates the levels era by era. Each era starts from the last close of the era before."""
        rulebook = self.rulebook
        histories = []
        era_ends = [as_day(since) - ONE_DAY for since, _ in rulebook.eras[1:]]
        last_days = [day for day in era_ends if opening.date < day < end]
        last_days.append(end)
        for last_day in last_days:
            rules = rulebook.on(as_date(last_day))
            index_market = index_market_of(rules, self.market, self.end)
            timeline_rules = TimelineRules(rulebook, index_market, self.results, compositions.reviews, exception_log)
            timeline = timeline_rules.timeline(compositions.trading(opening.date, last_day), opening.date, last_day)
            histories.append(calculate_levels(rules, index_market, opening, timeline, last_day, exception_log))
            opening = histories[-1].closing
        return histories

    def _base_opening(self, compositions: Compositions) -> Opening:
        """Returns each variant's state at the base date's close: the first review's holdings and the base value."""
        day = as_day(self.rulebook.base_date)
        holdings = compositions.target(compositions.reviews[0])
        return Opening(day, dict.fromkeys(self.rulebook.variants, Position(holdings, self.rulebook.base_value, None)))

    def all(self) -> Tables:
        """Runs every step in turn, and returns all the result tables."""
        table = self.on_request()
        return {name: table(name) for name in self.table_names}

    def on_request(self) -> Callable[[str], pd.DataFrame]:
        """Runs every step, and returns a function that builds a result table, by its name, on first use.

        Any error that can stop the calculation is raised here, and not by the function that is returned.
        """
        calendar = self.calendar()["calendar"]
        members, universe_tables = self.selected_members(calendar)
        weights_tables = self.weights(calendar, members)
        levels, build_levels_tables = self._calculate_levels(calendar, weights_tables["weights"], None, EARLIEST, None)
        levels_tables = cache(build_levels_tables)
        ready_tables = {"calendar": calendar, "weights": weights_tables["weights"], "levels": levels}

        @cache
        def table(name: str) -> pd.DataFrame:
            if name in ready_tables:
                return ready_tables[name]
            if name == "exceptions":
                all_steps = (universe_tables(), weights_tables, self.run_checks(levels_tables())[0])
                return pd.concat([tables[name] for tables in all_steps], ignore_index=True)
            if name == "measures":
                steps = {"universe": universe_tables(), "weights": weights_tables}
                return pd.concat([tables[name].assign(step=step) for step, tables in steps.items()], ignore_index=True)
            if name in ("adjustments", "base_shares", "holdings", *FAMILY_TABLES):
                return levels_tables()[name]
            return universe_tables()[name]

        return table


def _order_of_appearance(column: pd.Series) -> pd.Series:
    """Returns a sort key that orders a column's values by their first appearance."""
    return pd.Series(pd.factorize(column)[0], column.index)
