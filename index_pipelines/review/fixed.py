"""A review that has been announced, and the two things that can still have it decided again."""

import datetime as dt
from collections.abc import Callable
from dataclasses import dataclass

import pandas as pd

from index_pipelines.calculation.view import View
from index_pipelines.market.arrays import Day
from index_pipelines.market.kinds import Action, kinds_of
from index_pipelines.market.market import Market
from index_pipelines.review.dates import Review
from index_pipelines.review.exits import exits
from index_pipelines.rulebook.model import Rulebook

MarketAt = Callable[[dt.datetime], Market]
"""Gives the whole market as it stood at a time."""


@dataclass(frozen=True)
class FixedReview:
    """One row of `fixed_reviews`. `table` gives its rows of `universe`, `fixed_weights` or `exceptions`."""

    review: Review
    announced_for: Day
    through: Day
    inputs_as_of: dt.datetime
    revised_as_of: dt.datetime | None
    overrides: str
    table: Callable[[str], pd.DataFrame]

    def market(self, index_id: str, market_at: MarketAt) -> Market:
        """The data that it was decided on."""
        then = market_at(self.inputs_as_of)
        if self.revised_as_of is None:
            return then
        return _with_what_followed(then, market_at(self.revised_as_of), index_id, self.review.determination_date)

    def is_overtaken(self, rules: Rulebook, view: View) -> bool:
        """Whether an override has changed; or, until it is implemented, an exit that decides who is in."""
        if rules.composition == "supplied":
            return False
        review = self.review
        if overrides_of(view, review) != self.overrides:
            return True
        if self.through >= review.implementation_date:
            return False
        rows = self.table("universe")
        exiting = exits(view, review.selection_date, review.selection_date, review.implementation_date)
        gone = rows["security_id"].isin(view.market.securities.ids[list(exiting)])
        # A range of ranks moves up when a name above it goes (ICE 2.2).
        ranked = rows["reason"].str.startswith("selection:") & (rules.selection.first_rank > 1)
        return bool(
            ((rows["selected"] | ranked) & gone).any() or (rows["reason"].str.startswith("exit:") & ~gone).any()
        )


def overrides_of(view: View, review: Review) -> str:
    """The decisions on securities that bear on a review, as one text."""
    ids, day = view.market.securities.ids, review.implementation_date
    return "; ".join(
        f"{decision.action} {ids[decision.security]}"
        + (f" at {decision.price:.10g}" if decision.action == "set_price" else "")
        for decision in view.decisions
        if decision.security >= 0
        and (decision.holds(day) or (decision.action == "set_price" and decision.holds(review.determination_date)))
    )


def _with_what_followed(then: Market, now: Market, index_id: str, determined: Day) -> Market:
    """The market of `then` up to a determination date, and of `now` after it. Exits and overrides are all of `now`.

    So a review can do without a name, or with one, and still take in none of the data that came late.
    """
    old, new = (
        set(rows["security_id"][rows["index_id"] == index_id]) for rows in (m.table("overrides") for m in (then, now))
    )

    def is_present(name: str, rows: pd.DataFrame) -> pd.Series:
        dated = next(column for column in ("date", "ex_date", "valid_from", "published") if column in rows)
        present = rows[dated] > determined
        if "security_id" in rows:
            present |= rows["security_id"].isin(new - old)
        if name == "corporate_actions":
            present |= rows["kind"].isin([*kinds_of(Action.MERGER, Action.REMOVAL), "resumption"])
        return present

    def read(name: str) -> pd.DataFrame:
        if name in ("overrides", "disruptions"):
            return now.table(name)
        before, after = then.table(name), now.table(name)
        rows = pd.concat([before[~is_present(name, before)], after[is_present(name, after)]], ignore_index=True)
        return rows.drop_duplicates("event_id", keep="last") if name == "corporate_actions" else rows

    return Market(read)
