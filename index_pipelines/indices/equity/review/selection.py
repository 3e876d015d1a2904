"""Chooses the members among the candidates that passed the screens."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from index_pipelines.indices.equity.review.candidates import Candidates, format_number, ranked, significant
from index_pipelines.indices.equity.review.measuring.evaluation import FormulaEvaluator, Reading
from index_pipelines.indices.rejections import CommonRule
from index_pipelines.market.arrays import Floats, Ints, Mask, Objects, positions
from index_pipelines.rulebook.formulas.checking import Term
from index_pipelines.rulebook.selection import Selection

_FEWEST_RESERVES = 50


@dataclass(frozen=True)
class Ranking:
    """The eligible securities' ranks by one measure or formula.

    `rank` counts from 1, and is 0 for a security that is not eligible. If the index ranks by issuer, all the securities
    of an issuer share one rank.
    """

    measure: str
    reading: Reading
    rank: Ints

    @property
    def values(self) -> Floats:
        return self.reading.values

    def describe(self, security: int) -> str:
        """Returns a security's rank and value in words, for its reason."""
        return self._descriptions[security]

    @cached_property
    def _descriptions(self) -> dict[int, str]:
        ranks = self.rank.tolist()
        values = self.values.tolist()
        descriptions = {}
        for security in positions(self.rank > 0):
            value = f"{format_number(values[security])}{self.reading.named_values(security)}"
            descriptions[security] = f"rank {ranks[security]} by {self.measure} {value}"
        return descriptions


def rank_candidates(rules: Selection, evaluator: FormulaEvaluator, term: Term, eligible: Mask) -> Ranking:
    """Ranks the eligible securities by a formula. Every index that takes a range of ranks is cut from this ranking."""
    reading = evaluator.read(term, eligible)
    order = ranked(-reading.values if rules.lowest_first else reading.values, eligible)
    issuers: Objects = evaluator.context.snapshot(evaluator.day).measure("issuer_id")
    rank = np.zeros(len(eligible), dtype=np.intp)
    rank[order] = 1 + (pd.factorize(issuers[order])[0] if rules.by_issuer else np.arange(len(order)))
    return Ranking(term.text, reading, rank)


def hold_back_suspended(ranking: Ranking, suspended_members: Mask, first_rank: int) -> Ranking:
    """Returns the ranking with any suspended members that rank above `first_rank` moved down to the start of the range.

    The index of the range above admits no suspended security that it does not hold already. So a suspended member that
    has risen stays in this index, and the securities in between move up one place, as they do in the ranking of the
    index above.
    """
    places = np.unique(ranking.rank[ranking.rank > 0])
    places_above = places[~np.isin(places, ranking.rank[suspended_members])][: first_rank - 1]
    new_rank = np.zeros(len(places) + 1, dtype=np.intp)
    new_rank[np.concatenate([places_above, np.setdiff1d(places, places_above)])] = places
    return replace(ranking, rank=new_rank[ranking.rank])


def select(
    candidates: Candidates, rules: Selection, ranking: Ranking | None, members: Mask, forced: Mask, reconstitutes: bool
) -> None:
    """Narrows the candidates down to the chosen members, and gives each security its reason.

    The securities that the committee has `forced` in take their places first.
    """
    keeps_all = not reconstitutes and rules.rebalance_adds == "nothing"
    if keeps_all:
        candidates.reject(
            CommonRule.SELECTION, ~members, lambda _: "selection: not a member, and a rebalance adds none"
        )
    if ranking is None or keeps_all:
        reason = "selected: member" if keeps_all else "selected: passes every screen"
        candidates.explain(candidates.remaining, lambda _: reason)
        return

    rank = ranking.rank
    describe = ranking.describe
    is_staying = members & candidates.remaining & (rules.keep_members or not reconstitutes)
    candidates.reject(
        CommonRule.SELECTION,
        (rank < rules.first_rank) & ~is_staying,
        lambda security: f"selection: {describe(security)} is before rank {rules.first_rank}",
    )
    remaining_members = members & candidates.remaining
    if rules.no_smaller_entrants and remaining_members.any():
        floor = ranking.values[remaining_members].min()
        candidates.reject(
            CommonRule.SELECTION,
            significant(ranking.values) < significant(np.array(floor)),
            lambda security: f"selection: {describe(security)} is below the smallest member's {format_number(floor)}",
        )
    if rules.count is not None:
        has_buffer = bool(rules.entry_rank or rules.exit_rank)
        in_buffer = members & (rank <= (rules.exit_rank or rules.last_rank)) & has_buffer
        is_assured = is_staying | (rank <= (rules.entry_rank or 0))
        # The places go by rank within four classes: forced in, assured of a place, members in the buffer, and the rest.
        priority = np.select([forced, is_assured, in_buffer], [0, 1, 2], default=3)
        queue = np.flatnonzero(candidates.remaining)
        queue = queue[np.lexsort((rank[queue], priority[queue]))]
        ranks_in_turn = pd.unique(rank[queue])
        # A security that is forced in takes a place even if it has been rejected.
        free_places = max(rules.count - int((forced & ~candidates.remaining).sum()), 0)
        candidates.reject(
            CommonRule.SELECTION,
            ~np.isin(rank, ranks_in_turn[:free_places]),
            lambda security: f"selection: {describe(security)}, and the {rules.count} places are taken",
        )
    candidates.explain(
        candidates.remaining,
        lambda security: f"selected: {'member, ' if members[security] else ''}{describe(security)}",
    )


def add_new_listings(
    candidates: Candidates,
    rules: Selection,
    ranking: Ranking | None,
    survivors: Candidates,
    members: Mask,
    is_new: Mask,
) -> None:
    """Keeps the members, and adds the new listings that a full reconstitution would put in the index (ICE 2.1).

    `candidates` and `ranking` are those of such a reconstitution, and `survivors` has the members that the rebalance
    keeps.
    """
    candidates.reject(
        CommonRule.SELECTION, ~is_new, lambda _: "selection: not a member, and a rebalance adds only new listings"
    )
    if ranking is not None:
        first = rules.first_rank
        last = min(rules.last_rank, rules.new_listing_rank or np.inf)
        candidates.reject(
            CommonRule.SELECTION,
            (ranking.rank < first) | (ranking.rank > last),
            lambda security: (
                f"selection: a new listing at {ranking.describe(security)}, outside ranks {first} to {last:g}"
            ),
        )

    def selected_reason(security: int) -> str:
        return f"selected: a new listing, {ranking.describe(security)}" if ranking else "selected: a new listing"

    candidates.explain(candidates.remaining, selected_reason)
    candidates.remaining[members] = survivors.remaining[members]
    candidates.explain(members & survivors.remaining, lambda _: "selected: member")
    candidates.take_rejections(survivors, members & ~survivors.remaining)


def reserves_of(rules: Selection, ranking: Ranking, chosen: Mask) -> Ints:
    """Returns the reserves: the best-ranked securities that were not chosen, in order.

    The list is as long as the index has places, or 50 if that is more, where enough securities are ranked.
    """
    unchosen = np.flatnonzero((ranking.rank >= rules.first_rank) & ~chosen)
    best_first = unchosen[np.argsort(ranking.rank[unchosen], kind="stable")]
    return best_first[: max(rules.count or 0, _FEWEST_RESERVES)]
