"""Goes through an index's reviews in order, each under the rules in force for it."""

from collections.abc import Iterator, Sequence

import numpy as np

from index_pipelines.indices.equity.levels.index_market import IndexMarket, index_market_of
from index_pipelines.indices.equity.review.between.rules import members_since
from index_pipelines.indices.equity.review.candidates import mask_of
from index_pipelines.indices.equity.review.context import Members, ReviewContext
from index_pipelines.indices.equity.review.dates import Review
from index_pipelines.indices.equity.review.exits import exits
from index_pipelines.indices.exception_log import ExceptionLog
from index_pipelines.indices.results import Results
from index_pipelines.market.arrays import Day, Mask, as_date
from index_pipelines.market.market import Market
from index_pipelines.rulebook.model import Rulebook


def contexts(
    rulebook: Rulebook,
    market: Market,
    reviews: Sequence[Review],
    end: Day,
    since: Day,
    selected: Members,
    results: Results,
    exception_log: ExceptionLog,
) -> Iterator[ReviewContext]:
    """The reviews from `since`. The caller puts each one's members into `selected` before it takes the next."""
    held: list[ReviewContext] = []
    nobody = np.zeros(len(market.securities.ids), dtype=bool)
    for review in reviews:
        rules, is_due = rulebook.on(as_date(review.implementation_date)), review.implementation_date >= since
        index_market = index_market_of(rules, market, end)
        if is_due:
            exception_log.review = review.implementation_date
        members = _incumbents(rulebook, held[-1], index_market, review) if held and is_due else nobody
        held.append(ReviewContext(rules, index_market, review, tuple(held), selected, members, results, exception_log))
        if is_due:
            yield held[-1]


def _incumbents(rulebook: Rulebook, last: ReviewContext, index_market: IndexMarket, review: Review) -> Mask:
    """Finds the last review's members and those that its rules have brought in since, less those that leave.

    A spun-off child is held only until this review, and a committee's addition for as long as its override holds.
    """
    members = mask_of(last.selected, len(last.members))
    if any(rules.selection.replace_leavers or rules.fast_entry for _, rules in rulebook.eras):
        portfolio = members_since(rulebook, index_market, last, review)
        for trade in portfolio.trades:
            members[portfolio.grid.securities[trade.columns]] |= trade.kind != "override"
    gone = exits(index_market, last.day, review.selection_date, review.implementation_date)
    return members & ~mask_of(gone, len(members))
