"""A review that has been announced, and the things that can still have it decided again."""

import datetime as dt
from collections.abc import Callable
from dataclasses import dataclass

import pandas as pd

from index_pipelines.indices.equity.levels.index_market import IndexMarket, index_market_of
from index_pipelines.indices.equity.review.dates import Review
from index_pipelines.indices.equity.review.exits import seen_exits
from index_pipelines.indices.equity.review.weighting.merger_records import SHARES, recorded_mergers
from index_pipelines.indices.rejections import CommonRule
from index_pipelines.indices.results import Results
from index_pipelines.market.arrays import ONE_DAY, Day, Objects, as_days
from index_pipelines.market.decisions import DecisionKind, decisions_for
from index_pipelines.market.kinds import Action, kinds_of
from index_pipelines.market.market import Market
from index_pipelines.rulebook.model import Rulebook

MarketAt = Callable[[dt.datetime], Market]
"""Gives the whole market as it stood at a time."""


@dataclass(frozen=True)
class FixedReview:
    """One row of `fixed_reviews`. `table` gives its rows of a result table."""

    review: Review
    announced_for: Day
    through: Day
    inputs_as_of: dt.datetime
    revised_as_of: dt.datetime | None
    overrides: str
    table: Callable[[str], pd.DataFrame]
    results: Results
    """As they stood when it was fixed."""

    def market(self, index_id: str, market_at: MarketAt) -> Market:
        """The data that it was decided on."""
        then = market_at(self.inputs_as_of)
        if self.revised_as_of is None:
            return then
        return _with_what_followed(then, market_at(self.revised_as_of), index_id, self.review)

    def is_overtaken(self, rules: Rulebook, index_market: IndexMarket, market_at: MarketAt) -> bool:
        """Whether an override has changed; or, until it is implemented, an exit or a merger that it depends on."""
        if rules.composition == "supplied":
            return False
        review = self.review
        if overrides_of(index_market, review) != self.overrides:
            return True
        if self.through >= review.implementation_date:
            return False
        rows, ids = self.table("universe"), index_market.market.securities.ids
        exiting = seen_exits(index_market, review.selection_date, review.selection_date, review.implementation_date)
        gone, was_gone = rows["security_id"].isin(ids[exiting.security]), rows["rule"] == CommonRule.EXIT
        # A range of ranks moves up when a name above it goes (ICE 2.2).
        matters = rows["selected"] | ((rows["rule"] == CommonRule.SELECTION) & (rules.selection.first_rank > 1))
        if rules.counted_market_cap and self._mergers_have_changed(rules, index_market, market_at):
            return True
        changed = (matters & gone) | (was_gone & ~gone)
        if not changed.any():
            return False
        # Only new data overtakes it. An upgrade that reads the old data differently does not.
        return bool((rows["security_id"].isin(self._gone_then(rules, market_at)) != gone)[changed].any())

    def _mergers_have_changed(self, rules: Rulebook, index_market: IndexMarket, market_at: MarketAt) -> bool:
        """Says whether the shares that mergers hand to its members would now be counted differently."""
        review, rows = self.review, self.table("universe")
        members, now = set(rows["security_id"][rows["selected"]]), index_market.market
        counted = recorded_mergers(index_market, self.table("measures"))
        if rules.treatment.merger == "acquirer_gains_shares_and_cash" and any(m.date > self.through for m in counted):
            # The cash buys shares at the acquirer's close on the eve, which was still to come.
            return True
        facts = _merger_facts(now, now, members, review)
        if not facts and not self.table("measures")["measure"].eq(SHARES).any():
            return False
        return facts != _merger_facts(self.market(rules.id, market_at), now, members, review)

    def _gone_then(self, rules: Rulebook, market_at: MarketAt) -> Objects:
        """Gives the ids of the securities that exit on the data that it was decided on."""
        then = index_market_of(rules, self.market(rules.id, market_at), self.review.implementation_date)
        selected_on, day = self.review.selection_date, then.calendar.after(self.announced_for - ONE_DAY)
        return then.market.securities.ids[seen_exits(then, selected_on, selected_on, day).security]


def _merger_facts(market: Market, now: Market, members: set[str], review: Review) -> set[str]:
    """Lists the input rows that decide how many shares mergers hand to some members, each as a line of text.

    Those are the mergers that the acquirers' counts lack, with both sides' events and the targets' counts since the
    determination date.
    """
    events, day = market.table("corporate_actions"), review.determination_date
    events = events[(events["status"] != "cancelled") & (events["ex_date"] <= review.effective_date)]
    mergers = events[events["kind"].isin(kinds_of(Action.MERGER))]
    acquirers = now.securities.positions(mergers["other_security_id"])
    mergers, acquirers = mergers[acquirers >= 0], acquirers[acquirers >= 0]
    mergers = mergers[now.shares.dated(acquirers, day) < as_days(mergers["ex_date"])]
    # A target can be an acquirer itself.
    while not (targets := set(mergers["security_id"][mergers["other_security_id"].isin(members)])) <= members:
        members = members | targets
    if (mergers := mergers[mergers["security_id"].isin(targets)]).empty:
        return set()
    sides = events["security_id"].isin({*targets, *mergers["other_security_id"]})
    events = events[sides & (events["ex_date"] > day) & ~events["kind"].isin(kinds_of(Action.ORDINARY_DIVIDEND))]
    counts = market.table("shares")
    counts = counts[counts["security_id"].isin(targets) & (counts["date"] > day)]
    return {repr(row) for rows in (mergers, events, counts) for row in rows.to_numpy().tolist()}


def overrides_of(index_market: IndexMarket, review: Review) -> str:
    """The decisions on securities that bear on a review, as one text."""
    ids, day = index_market.market.securities.ids, review.implementation_date
    return "; ".join(
        f"{decision.action} {ids[decision.security]}"
        + (f" at {decision.price:.10g}" if decision.action == DecisionKind.SET_PRICE else "")
        for decision in index_market.decisions
        if decision.security >= 0
        and (
            decision.holds(day)
            or (decision.action == DecisionKind.SET_PRICE and decision.holds(review.determination_date))
        )
    )


def _with_what_followed(then: Market, now: Market, index_id: str, review: Review) -> Market:
    """The market of `then` up to a determination date, and of `now` after it. Exits and overrides are all of `now`.

    So a review can do without a name, or with one, and still take in none of the data that came late.
    """
    day, decisions = review.implementation_date, decisions_for(now, index_id)
    included = now.securities.ids[[d.security for d in decisions if d.action == DecisionKind.INCLUDE and d.holds(day)]]

    def is_later(name: str, rows: pd.DataFrame) -> pd.Series:
        dated = next(column for column in ("date", "ex_date", "valid_from", "published") if column in rows)
        # A later row of `securities` can take a name out, as an exit does.
        later = rows[dated] > (review.selection_date if name == "securities" else review.determination_date)
        if name == "corporate_actions":
            later |= rows["kind"].isin([*kinds_of(Action.MERGER, Action.REMOVAL), "resumption"])
        return later

    def read(name: str) -> pd.DataFrame:
        if name in ("overrides", "disruptions"):
            return now.table(name)
        before, after = then.table(name), now.table(name)
        before, taken = before[~is_later(name, before)], is_later(name, after)
        if "security_id" in after:
            # A name that the committee brings in needs data, and has the present rows where it had none.
            taken |= after["security_id"].isin(set(included) - set(before["security_id"]))
        rows = pd.concat([before, after[taken]], ignore_index=True)
        return rows.drop_duplicates("event_id", keep="last") if name == "corporate_actions" else rows

    return Market(read)
