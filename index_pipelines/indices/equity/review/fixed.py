"""Fixed reviews, which have been announced, and the changes that can still cause one to be decided again."""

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
"""A function that returns the whole market as it was known at a time."""


@dataclass(frozen=True)
class FixedReview:
    """A review that has been announced, as in one row of `fixed_reviews`."""

    review: Review
    announced_for: Day
    """The implementation date as it was announced, before any closure of the market postponed it."""
    through: Day
    """The last close that the review's index shares have followed."""
    inputs_as_of: dt.datetime
    """The time of the inputs on which the review was first decided."""
    revised_as_of: dt.datetime | None
    """The time at which an exit or an override last had the review decided again, or None."""
    overrides: str
    """The overrides that the review was decided with, as `overrides_of` writes them."""
    table: Callable[[str], pd.DataFrame]
    """A function that returns the review's rows of a result table."""
    results: Results
    """The stored results as they were when the review was fixed."""

    def market(self, index_id: str, market_at: MarketAt) -> Market:
        """Returns the data that the review was decided on."""
        original = market_at(self.inputs_as_of)
        if self.revised_as_of is None:
            return original
        return _with_later_data(original, market_at(self.revised_as_of), index_id, self.review)

    def is_overtaken(self, rules: Rulebook, index_market: IndexMarket, market_at: MarketAt) -> bool:
        """Says whether the review must be decided again.

        It must be if an override has changed or, until it is implemented, if an exit or a merger that it depends on has
        changed.
        """
        if rules.composition == "supplied":
            return False
        review = self.review
        if overrides_of(index_market, review) != self.overrides:
            return True
        if self.through >= review.implementation_date:
            return False
        rows = self.table("universe")
        ids = index_market.market.securities.ids
        exits = seen_exits(index_market, review.selection_date, review.selection_date, review.implementation_date)
        exits_now = rows["security_id"].isin(ids[exits.security])
        recorded_as_exit = rows["rule"] == CommonRule.EXIT
        # A range of ranks moves up when a security above it leaves (ICE 2.2), so such a security matters too.
        is_of_concern = rows["selected"] | ((rows["rule"] == CommonRule.SELECTION) & (rules.selection.first_rank > 1))
        if rules.counted_market_cap and self._mergers_have_changed(rules, index_market, market_at):
            return True
        has_changed = (is_of_concern & exits_now) | (recorded_as_exit & ~exits_now)
        if not has_changed.any():
            return False
        # Only new data overtakes a review. An upgrade that reads the old data differently does not.
        exited_then = rows["security_id"].isin(self._original_exits(rules, market_at))
        return bool((exited_then != exits_now)[has_changed].any())

    def _mergers_have_changed(self, rules: Rulebook, index_market: IndexMarket, market_at: MarketAt) -> bool:
        """Says whether the present data changes the shares that mergers hand to the review's members."""
        review = self.review
        rows = self.table("universe")
        members = set(rows["security_id"][rows["selected"]])
        present = index_market.market
        mergers = recorded_mergers(index_market, self.table("measures"))
        cash_buys_shares = rules.treatment.merger == "acquirer_gains_shares_and_cash"
        if cash_buys_shares and any(merger.date > self.through for merger in mergers):
            # The cash buys shares at the acquirer's close on the eve of the merger, which was still to come.
            return True
        facts = _merger_facts(present, present, members, review)
        if not facts and not self.table("measures")["measure"].eq(SHARES).any():
            return False
        return facts != _merger_facts(self.market(rules.id, market_at), present, members, review)

    def _original_exits(self, rules: Rulebook, market_at: MarketAt) -> Objects:
        """Returns the ids of the securities that exit according to the data that the review was decided on."""
        original = index_market_of(rules, self.market(rules.id, market_at), self.review.implementation_date)
        selection_date = self.review.selection_date
        day = original.calendar.after(self.announced_for - ONE_DAY)
        return original.market.securities.ids[seen_exits(original, selection_date, selection_date, day).security]


def _merger_facts(market: Market, present: Market, members: set[str], review: Review) -> set[str]:
    """Lists the input rows of `market` that decide how many shares mergers hand to some members, each as a text.

    The rows are the mergers that the acquirers' counts in the `present` market lack, with both sides' events and the
    targets' counts since the determination date.
    """
    events = market.table("corporate_actions")
    day = review.determination_date
    events = events[(events["status"] != "cancelled") & (events["ex_date"] <= review.effective_date)]
    mergers = events[events["kind"].isin(kinds_of(Action.MERGER))]
    acquirers = present.securities.positions(mergers["other_security_id"])
    mergers = mergers[acquirers >= 0]
    acquirers = acquirers[acquirers >= 0]
    mergers = mergers[present.shares.dated(acquirers, day) < as_days(mergers["ex_date"])]
    # A target can be an acquirer itself, so the search repeats until it finds no further target.
    while True:
        targets = set(mergers["security_id"][mergers["other_security_id"].isin(members)])
        if targets <= members:
            break
        members = members | targets
    mergers = mergers[mergers["security_id"].isin(targets)]
    if mergers.empty:
        return set()
    of_either_side = events["security_id"].isin({*targets, *mergers["other_security_id"]})
    is_ordinary_dividend = events["kind"].isin(kinds_of(Action.ORDINARY_DIVIDEND))
    events = events[of_either_side & (events["ex_date"] > day) & ~is_ordinary_dividend]
    counts = market.table("shares")
    counts = counts[counts["security_id"].isin(targets) & (counts["date"] > day)]
    return {repr(row) for rows in (mergers, events, counts) for row in rows.to_numpy().tolist()}


def overrides_of(index_market: IndexMarket, review: Review) -> str:
    """Returns the overrides of securities that apply to a review, as one text that is stored with the fixed review."""
    ids = index_market.market.securities.ids
    texts = []
    for decision in index_market.decisions:
        if decision.security < 0:
            continue
        sets_price = decision.action == DecisionKind.SET_PRICE
        if decision.in_force_on(review.implementation_date) or (
            sets_price and decision.in_force_on(review.determination_date)
        ):
            price = f" at {decision.price:.10g}" if sets_price else ""
            texts.append(f"{decision.action} {ids[decision.security]}{price}")
    return "; ".join(texts)


def _with_later_data(original: Market, present: Market, index_id: str, review: Review) -> Market:
    """Returns a market with the `original` data up to a review's determination date, and the `present` data after it.

    Exits and overrides all come from the present data. So the review can drop a security or take one in, and still use
    none of the data that came late.
    """
    day = review.implementation_date
    inclusions = [
        decision.security
        for decision in decisions_for(present, index_id)
        if decision.action == DecisionKind.INCLUDE and decision.in_force_on(day)
    ]
    included_ids = present.securities.ids[inclusions]

    def is_later(name: str, rows: pd.DataFrame) -> pd.Series:
        """Says which rows of an input table are to come from the present data."""
        date_column = next(column for column in ("date", "ex_date", "valid_from", "published") if column in rows)
        # A later row of `securities` can take a security out, as an exit does.
        later = rows[date_column] > (review.selection_date if name == "securities" else review.determination_date)
        if name == "corporate_actions":
            later |= rows["kind"].isin([*kinds_of(Action.MERGER, Action.REMOVAL), "resumption"])
        return later

    def read(name: str) -> pd.DataFrame:
        if name in ("overrides", "disruptions"):
            return present.table(name)
        original_rows = original.table(name)
        present_rows = present.table(name)
        original_rows = original_rows[~is_later(name, original_rows)]
        is_taken = is_later(name, present_rows)
        if "security_id" in present_rows:
            # A security that the committee includes needs data, so it gets the present rows of a table that had none.
            is_taken |= present_rows["security_id"].isin(set(included_ids) - set(original_rows["security_id"]))
        rows = pd.concat([original_rows, present_rows[is_taken]], ignore_index=True)
        return rows.drop_duplicates("event_id", keep="last") if name == "corporate_actions" else rows

    return Market(read)
