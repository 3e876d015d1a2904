"""Decides each review's members, and gives every candidate its reason."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial

import numpy as np
import pandas as pd
from pandas.api.extensions import ExtensionArray

from index_pipelines.errors import DataError
from index_pipelines.indices.equity.levels.index_market import IndexMarket
from index_pipelines.indices.equity.review.candidates import Candidates, mask_of
from index_pipelines.indices.equity.review.context import Members, ReviewContext
from index_pipelines.indices.equity.review.dates import Review
from index_pipelines.indices.equity.review.eligibility import CandidateUniverse
from index_pipelines.indices.equity.review.measuring.recording import measure_rows
from index_pipelines.indices.equity.review.selection import Ranking, add_new_listings, reserves_of, select
from index_pipelines.indices.exception_log import ExceptionLog
from index_pipelines.market.arrays import LATEST, Day, Days, Mask, as_days
from index_pipelines.market.market import Market

_RESERVES = {"implementation_date": "datetime64[us]", "security_id": "str", "rank": "int"}
NO_RESERVES = pd.DataFrame(columns=list(_RESERVES)).astype(_RESERVES)


def select_universes(contexts: Iterable[ReviewContext]) -> Callable[[], dict[str, pd.DataFrame]]:
    """Decides some reviews, and returns a function that builds their rows of `universe`, `measures` and `reserves`.

    Each review's members go into its context's `selections` at once, because the next review starts from them.
    """
    table_builders = []
    for context in contexts:
        universe = CandidateUniverse(context)
        day = context.day
        securities = context.index_market.market.securities
        candidates, ranking = choose(universe, context.exception_log)
        if not candidates.remaining.any():
            raise DataError(_empty_selection_message(universe.review, candidates, context.index_market))
        context.selections[day] = np.flatnonzero(candidates.remaining)
        rules = context.rules.selection
        reserves = NO_RESERVES
        if ranking and rules.replace_leavers:
            best_first = reserves_of(rules, ranking, candidates.remaining)
            dates = np.full(len(best_first), day, dtype="datetime64[us]")
            reserves = pd.DataFrame(
                {
                    "implementation_date": dates,
                    "security_id": securities.index[best_first],
                    "rank": ranking.rank[best_first],
                }
            )
        context.results.decide(context.rules.id, day, {"reserves": reserves})
        table_builders.append(partial(_review_tables, universe, candidates, reserves))
    return lambda: stack_tables([build_tables() for build_tables in table_builders])


def _review_tables(
    universe: CandidateUniverse, candidates: Candidates, reserves: pd.DataFrame
) -> dict[str, pd.DataFrame]:
    """Returns one review's rows of `universe`, `measures` and `reserves`."""
    day = universe.context.day
    securities = universe.snapshot.market.securities
    known = np.flatnonzero(universe.snapshot.known)
    rows = universe_rows(
        day,
        securities.index[known],
        candidates.remaining[known],
        candidates.reasons()[known],
        candidates.failed_rules()[known],
    )
    return {
        "universe": rows,
        "measures": measure_rows(securities, {day: candidates.measured}),
        "reserves": reserves,
    }


def stack_tables(parts: Sequence[Mapping[str, pd.DataFrame]]) -> dict[str, pd.DataFrame]:
    """Joins several reviews' tables into one table for each name."""
    tables = {}
    for name in parts[0]:
        # An empty table could change the columns' types, so one is used only if all are empty.
        filled = [part[name] for part in parts if len(part[name])]
        tables[name] = pd.concat(filled or [parts[0][name]], ignore_index=True)
    return tables


def members_in(universe: pd.DataFrame, market: Market) -> Members:
    """Returns the securities that each review of a `universe` table selected, sorted, by implementation date."""
    selected = universe[universe["selected"]]
    dates = as_days(selected["implementation_date"])
    members = market.securities.positions(selected["security_id"])
    return {day: np.sort(members[dates == day]) for day in np.unique(dates)}


def universe_rows(
    day: Day | Days,
    ids: pd.Index,
    selected: Mask,
    reasons: np.ndarray | ExtensionArray,
    rules: np.ndarray | None = None,
) -> pd.DataFrame:
    """Returns rows of the `universe` table. `rules` has the rule that each security failed."""
    return pd.DataFrame(
        {
            "implementation_date": np.full(len(ids), day, dtype="datetime64[us]"),
            "security_id": ids,
            "selected": selected,
            "reason": pd.Series(reasons, dtype="str").array,
            "rule": pd.Series(rules, range(len(ids)), dtype="str").array,
        }
    )


def choose(universe: CandidateUniverse, exception_log: ExceptionLog) -> tuple[Candidates, Ranking | None]:
    """Applies a review's rules. Returns the candidates, of which only the chosen remain, and any ranking."""
    rules = universe.rulebook.selection
    review = universe.review
    snapshot = universe.snapshot
    forced = mask_of(universe.included, len(universe.members)) & ~snapshot.gone
    if not review.reconstitutes and rules.rebalance_adds == "new_listings":
        candidates, ranking = universe.eligible(exception_log, afresh=True)
        add_new_listings(
            candidates, rules, ranking, universe.survivors(exception_log), universe.members, universe.new_listings
        )
    else:
        candidates, ranking = universe.eligible(exception_log, afresh=review.reconstitutes)
        select(candidates, rules, ranking, universe.members, forced, review.reconstitutes)
    candidates.remaining |= forced
    candidates.explain(forced, universe.included.__getitem__)
    return candidates, ranking


def _empty_selection_message(review: Review, candidates: Candidates, index_market: IndexMarket) -> str:
    """Returns the message for a review that selects no security, with the likeliest cause."""
    first_close = min(index_market.market.prices.first_close_date, default=LATEST)
    if review.selection_date < first_close < LATEST:
        return (
            f"the review of {review.implementation_date} selects no security: it looks at {review.selection_date}, and "
            f"the prices start on {first_close}. Load earlier prices, or set "
            f"base_date to a day after {review.implementation_date}."
        )
    reasons = pd.Series(candidates.reasons()).dropna()
    if reasons.empty:
        return f"the review of {review.implementation_date} has no candidates: load securities."
    by_rule = reasons.groupby(pd.Series(candidates.failed_rules())).agg(["size", "first"]).nlargest(3, "size")
    examples = "".join(f"\n  {size:,} left out for a reason like this: {first}" for size, first in by_rule.to_numpy())
    return (
        f"the review of {review.implementation_date} selects no security from the data of "
        f"{review.selection_date}. Load what the rules need, or change them.{examples}"
    )
