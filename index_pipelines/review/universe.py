"""Decides each review's members, and gives every candidate its reason."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
from pandas.api.extensions import ExtensionArray

from index_pipelines.calculation.index_market import IndexMarket
from index_pipelines.calculation.notes import Notes
from index_pipelines.errors import DataError
from index_pipelines.market.arrays import EARLIEST, LATEST, Day, Days, Ints, Mask, as_days, months_before, positions
from index_pipelines.market.market import Market
from index_pipelines.review.candidates import Candidates, mask_of
from index_pipelines.review.dates import Review
from index_pipelines.review.eligibility import Field
from index_pipelines.review.exits import exits
from index_pipelines.review.selection import add_new_listings, select
from index_pipelines.review.sequence import under_their_rules
from index_pipelines.review.snapshot import Snapshot, review_snapshot
from index_pipelines.rulebook.model import Rulebook

# The securities that reviews selected, by implementation date.
Members = dict[Day, Ints]


def select_universes(
    rulebook: Rulebook, market: Market, reviews: Sequence[Review], end: Day, notes: Notes, since: Day, earlier: Members
) -> pd.DataFrame:
    """The `universe` rows of the reviews implemented from `since`; `earlier` has the members of those before."""
    selected, tables = dict(earlier), []
    for field in fields_of(rulebook, market, reviews, end, notes, since, selected):
        candidates, day, known = (
            _choose(field, notes),
            field.review.implementation_date,
            np.flatnonzero(field.snapshot.known),
        )
        if not candidates.standing.any():
            raise DataError(_nobody_selected(field.review, candidates, field.snapshot.index_market))
        selected[day] = np.flatnonzero(candidates.standing)
        tables.append(
            universe_rows(day, market.securities.index[known], candidates.standing[known], candidates.reasons[known])
        )
    return pd.concat(tables, ignore_index=True)


def fields_of(
    rulebook: Rulebook, market: Market, reviews: Sequence[Review], end: Day, notes: Notes, since: Day, selected: Members
) -> Iterator[Field]:
    """Sets up each review from `since`. The caller puts its members into `selected` before taking the next.

    A review's incumbents are the last one's members that have not left since.
    """
    count, last_implemented, last_reconstituted = len(market.securities.ids), EARLIEST, EARLIEST
    for review, rules, index_market, lloyds in under_their_rules(rulebook, market, reviews, end, notes):
        day = review.implementation_date
        if day >= since:
            snapshot = review_snapshot(rules, index_market, review, review.selection_date)
            gone = mask_of(exits(index_market, last_implemented, snapshot.day, day), count)
            members = mask_of(selected.get(last_implemented, ()), count) & ~gone
            yield Field(
                rules, snapshot, review, members, *_overrides(snapshot, members, day), lloyds, last_reconstituted
            )
        last_implemented = day
        last_reconstituted = review.selection_date if review.reconstitutes else last_reconstituted
        if lloyds and day in selected:
            lloyds.settle(review, market.securities.fact("issuer_id", selected[day], review.selection_date))


def members_in(universe: pd.DataFrame, market: Market) -> Members:
    """The (sorted) securities that each review of a `universe` table selected."""
    selected = universe[universe["selected"]]
    dates, members = as_days(selected["implementation_date"]), market.securities.positions(selected["security_id"])
    return {day: np.sort(members[dates == day]) for day in np.unique(dates)}


def universe_rows(day: Day | Days, ids: pd.Index, selected: Mask, reasons: np.ndarray | ExtensionArray) -> pd.DataFrame:
    """Rows of the `universe` table."""
    return pd.DataFrame(
        {
            "implementation_date": np.full(len(ids), day, dtype="datetime64[us]"),
            "security_id": ids,
            "selected": selected,
            "reason": pd.Series(reasons, dtype="str").array,
        }
    )


def _choose(field: Field, notes: Notes) -> Candidates:
    rules, review, snapshot = field.rulebook.selection, field.review, field.snapshot
    forced = mask_of(field.included, len(field.members)) & ~snapshot.gone
    if not review.reconstitutes and rules.rebalance_adds == "new_listings":
        candidates, ranking = field.eligible(notes, afresh=True)
        listed = snapshot.market.listing_date(snapshot.market.securities.all, snapshot.day)
        new = listed > months_before(field.last_reconstituted, rules.new_listing_months)
        add_new_listings(candidates, rules, ranking, field.survivors(notes), field.members, new)
    else:
        candidates, ranking = field.eligible(notes, afresh=review.reconstitutes)
        select(candidates, rules, ranking, field.members, forced, review.reconstitutes)
    candidates.standing |= forced
    candidates.reasons[forced] = [field.included[security] for security in positions(forced)]
    return candidates


def _overrides(snapshot: Snapshot, members: Mask, day: Day) -> tuple[dict[int, str], dict[int, str]]:
    """The securities that the committee includes and excludes. Its latest decision on each stands."""
    in_force = [
        d for d in snapshot.index_market.decisions if d.security >= 0 and d.action != "set_price" and d.holds(day)
    ]
    included, excluded = {}, {}
    for security, decision in {decision.security: decision for decision in in_force}.items():
        if decision.action in ("exclude", "remove"):
            excluded[security] = f"override: {decision}"
        elif not snapshot.known[security]:
            raise DataError(
                f"the override for {snapshot.market.securities.ids[security]} applies to the review of {day}, but "
                f"securities has no such row on {snapshot.day}. Load the security, or correct the override."
            )
        elif decision.action != "keep" or members[security]:
            included[security] = f"override: {decision}"
    return included, excluded


def _nobody_selected(review: Review, candidates: Candidates, index_market: IndexMarket) -> str:
    if review.selection_date < (first := min(index_market.market.prices.first_close_date, default=LATEST)) < LATEST:
        return (
            f"the review of {review.implementation_date} selects no security: it looks at {review.selection_date}, and "
            f"the prices start on {first}. Load earlier prices, or set "
            f"base_date to a day after {review.implementation_date}."
        )
    if (reasons := pd.Series(candidates.reasons).dropna()).empty:
        return f"the review of {review.implementation_date} has no candidates: load securities."
    by_rule = reasons.groupby(reasons.str.partition(":")[0]).agg(["size", "first"]).nlargest(3, "size")
    examples = "".join(f"\n  {size} like this: {first}" for size, first in by_rule.to_numpy())
    return (
        f"the review of {review.implementation_date} selects no security from the data of "
        f"{review.selection_date}. Load what the rules need, or change them.{examples}"
    )
