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
    """Yields the context of each review that is implemented from `since`.

    The caller must put each review's members into `selected` before it asks for the next context.
    """
    earlier: list[ReviewContext] = []
    no_members = np.zeros(len(market.securities.ids), dtype=bool)
    for review in reviews:
        rules = rulebook.on(as_date(review.implementation_date))
        is_due = review.implementation_date >= since
        index_market = index_market_of(rules, market, end)
        if is_due:
            exception_log.review = review.implementation_date
        members = _members_at_start(rulebook, earlier[-1], index_market, review) if earlier and is_due else no_members
        context = ReviewContext(rules, index_market, review, tuple(earlier), selected, members, results, exception_log)
        earlier.append(context)
        if is_due:
            yield context


def _members_at_start(rulebook: Rulebook, last: ReviewContext, index_market: IndexMarket, review: Review) -> Mask:
    """Returns the members when a review starts, as a mask over all securities.

    They are the `last` review's members and the securities that the rules have brought in since, less the leavers. A
    spun-off child does not count, as it is held only until this review. Nor does a committee's addition, which stays
    for as long as its override is in force.
    """
    members = mask_of(last.selected, len(last.members))
    if any(rules.selection.replace_leavers or rules.fast_entry for _, rules in rulebook.eras):
        portfolio = members_since(rulebook, index_market, last, review)
        for trade in portfolio.trades:
            members[portfolio.grid.securities[trade.columns]] |= trade.kind != "override"
    leavers = exits(index_market, last.day, review.selection_date, review.implementation_date)
    return members & ~mask_of(leavers, len(members))
