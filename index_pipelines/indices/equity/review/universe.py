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
    """Decides some reviews, and gives what writes out their rows of `universe`, `measures` and `reserves`."""
    decided = []
    for context in contexts:
        field, day, securities = CandidateUniverse(context), context.day, context.index_market.market.securities
        candidates, ranking = choose(field, context.exception_log)
        if not candidates.standing.any():
            raise DataError(_nobody_selected(field.review, candidates, context.index_market))
        context.selections[day], rules, reserves = (
            np.flatnonzero(candidates.standing),
            context.rules.selection,
            NO_RESERVES,
        )
        if ranking and rules.replace_leavers:
            queue = reserves_of(rules, ranking, candidates.standing)
            dates = np.full(len(queue), day, dtype="datetime64[us]")
            reserves = pd.DataFrame(
                {"implementation_date": dates, "security_id": securities.index[queue], "rank": ranking.rank[queue]}
            )
        context.results.decide(context.rules.id, day, {"reserves": reserves})
        decided.append(partial(_tables, field, candidates, reserves))
    return lambda: stacked([tables() for tables in decided])


def _tables(field: CandidateUniverse, candidates: Candidates, reserves: pd.DataFrame) -> dict[str, pd.DataFrame]:
    day, securities, known = field.context.day, field.snapshot.market.securities, np.flatnonzero(field.snapshot.known)
    universe = universe_rows(
        day,
        securities.index[known],
        candidates.standing[known],
        candidates.reasons()[known],
        candidates.failed_rules()[known],
    )
    return {
        "universe": universe,
        "measures": measure_rows(securities, {day: candidates.measured}),
        "reserves": reserves,
    }


def stacked(parts: Sequence[Mapping[str, pd.DataFrame]]) -> dict[str, pd.DataFrame]:
    """Several reviews' tables as one of each."""
    filled = {name: [part[name] for part in parts if len(part[name])] or [parts[0][name]] for name in parts[0]}
    return {name: pd.concat(rows, ignore_index=True) for name, rows in filled.items()}


def members_in(universe: pd.DataFrame, market: Market) -> Members:
    """The (sorted) securities that each review of a `universe` table selected."""
    selected = universe[universe["selected"]]
    dates, members = as_days(selected["implementation_date"]), market.securities.positions(selected["security_id"])
    return {day: np.sort(members[dates == day]) for day in np.unique(dates)}


def universe_rows(
    day: Day | Days,
    ids: pd.Index,
    selected: Mask,
    reasons: np.ndarray | ExtensionArray,
    rules: np.ndarray | None = None,
) -> pd.DataFrame:
    """Rows of the `universe` table."""
    return pd.DataFrame(
        {
            "implementation_date": np.full(len(ids), day, dtype="datetime64[us]"),
            "security_id": ids,
            "selected": selected,
            "reason": pd.Series(reasons, dtype="str").array,
            "rule": pd.Series(rules, range(len(ids)), dtype="str").array,
        }
    )


def choose(field: CandidateUniverse, exception_log: ExceptionLog) -> tuple[Candidates, Ranking | None]:
    """Applies a review's rules, and leaves the chosen candidates standing."""
    rules, review, snapshot = field.rulebook.selection, field.review, field.snapshot
    forced = mask_of(field.included, len(field.members)) & ~snapshot.gone
    if not review.reconstitutes and rules.rebalance_adds == "new_listings":
        candidates, ranking = field.eligible(exception_log, afresh=True)
        add_new_listings(candidates, rules, ranking, field.survivors(exception_log), field.members, field.new_listings)
    else:
        candidates, ranking = field.eligible(exception_log, afresh=review.reconstitutes)
        select(candidates, rules, ranking, field.members, forced, review.reconstitutes)
    candidates.standing |= forced
    candidates.explain(forced, field.included.__getitem__)
    return candidates, ranking


def _nobody_selected(review: Review, candidates: Candidates, index_market: IndexMarket) -> str:
    if review.selection_date < (first := min(index_market.market.prices.first_close_date, default=LATEST)) < LATEST:
        return (
            f"the review of {review.implementation_date} selects no security: it looks at {review.selection_date}, and "
            f"the prices start on {first}. Load earlier prices, or set "
            f"base_date to a day after {review.implementation_date}."
        )
    if (reasons := pd.Series(candidates.reasons()).dropna()).empty:
        return f"the review of {review.implementation_date} has no candidates: load securities."
    by_rule = reasons.groupby(pd.Series(candidates.failed_rules())).agg(["size", "first"]).nlargest(3, "size")
    examples = "".join(f"\n  {size} like this: {first}" for size, first in by_rule.to_numpy())
    return (
        f"the review of {review.implementation_date} selects no security from the data of "
        f"{review.selection_date}. Load what the rules need, or change them.{examples}"
    )
