"""Goes through an index's reviews in order, each under the rules in force for it."""

from collections.abc import Iterator, Sequence

from index_pipelines.calculation.index_market import IndexMarket, index_market_of
from index_pipelines.calculation.notes import Notes
from index_pipelines.market.arrays import Day, as_date
from index_pipelines.market.market import Market
from index_pipelines.review.dates import Review
from index_pipelines.review.syndicates import Lloyds
from index_pipelines.rulebook.model import Rulebook


def under_their_rules(
    rulebook: Rulebook, market: Market, reviews: Sequence[Review], end: Day, notes: Notes
) -> Iterator[tuple[Review, Rulebook, IndexMarket, Lloyds | None]]:
    """Each review with its rules, the market as they see it, and the syndicates as the last review left them."""
    lloyds: Lloyds | None = None
    for review in reviews:
        rules = rulebook.on(as_date(review.implementation_date))
        index_market, notes.review = index_market_of(rules, market, end), review.implementation_date
        lloyds = Lloyds(rules.syndicates, index_market, notes, lloyds) if rules.syndicates else None
        yield review, rules, index_market, lloyds
