"""Chooses the members among the candidates that passed the screens."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from index_pipelines.indices.equity.review.candidates import Candidates, figure, ranked, significant
from index_pipelines.indices.equity.review.measuring.evaluation import FormulaEvaluator, Reading
from index_pipelines.indices.rejections import CommonRule
from index_pipelines.market.arrays import Floats, Ints, Mask, Objects, positions
from index_pipelines.rulebook.formulas.checking import Term
from index_pipelines.rulebook.selection import Selection


@dataclass(frozen=True)
class Ranking:
    """Each eligible security's rank, from 1; 0 for the others. Ranked by issuer, an issuer's lines share one."""

    measure: str
    reading: Reading
    rank: Ints

    @property
    def values(self) -> Floats:
        return self.reading.values

    def describe(self, security: int) -> str:
        """A security's standing, for its reason."""
        return self._descriptions[security]

    @cached_property
    def _descriptions(self) -> dict[int, str]:
        ranks, values, behind = self.rank.tolist(), self.values.tolist(), self.reading.behind
        return {
            at: f"rank {ranks[at]} by {self.measure} {figure(values[at])}{behind(at)}"
            for at in positions(self.rank > 0)
        }


def rank_candidates(rules: Selection, evaluator: FormulaEvaluator, term: Term, eligible: Mask) -> Ranking:
    """The one ranking that every range of it is cut from."""
    reading = evaluator.read(term, eligible)
    order = ranked(-reading.values if rules.lowest_first else reading.values, eligible)
    issuers: Objects = evaluator.context.snapshot(evaluator.day).measure("issuer_id")
    rank = np.zeros(len(eligible), dtype=np.intp)
    rank[order] = 1 + (pd.factorize(issuers[order])[0] if rules.by_issuer else np.arange(len(order)))
    return Ranking(term.text, reading, rank)


def held_back(ranking: Ranking, stuck: Mask, first_rank: int) -> Ranking:
    """Moves some members that rank before a range down to its start.

    The range above admits no suspended outsider. So a suspended member that has risen stays where it is, and the
    names between move up one place, as they do in that range's own ranking.
    """
    places = np.unique(ranking.rank[ranking.rank > 0])
    above = places[~np.isin(places, ranking.rank[stuck])][: first_rank - 1]
    renumbered = np.zeros(len(places) + 1, dtype=np.intp)
    renumbered[np.concatenate([above, np.setdiff1d(places, above)])] = places
    return replace(ranking, rank=renumbered[ranking.rank])


def select(
    candidates: Candidates, rules: Selection, ranking: Ranking | None, members: Mask, forced: Mask, reconstitutes: bool
) -> None:
    """Leaves the chosen standing, each with its reason. Names that the committee `forced` in take places first."""
    keeps_all = not reconstitutes and rules.rebalance_adds == "nothing"
    if keeps_all:
        candidates.reject(
            CommonRule.SELECTION, ~members, lambda _: "selection: not a member, and a rebalance adds none"
        )
    if ranking is None or keeps_all:
        candidates.explain(
            candidates.standing, lambda _: f"selected: {'member' if keeps_all else 'passes every screen'}"
        )
        return

    rank, describe = ranking.rank, ranking.describe
    staying = members & candidates.standing & (rules.keep_members or not reconstitutes)
    candidates.reject(
        CommonRule.SELECTION,
        (rank < rules.first_rank) & ~staying,
        lambda at: f"selection: {describe(at)} is before rank {rules.first_rank}",
    )
    if rules.no_smaller_entrants and (remaining := members & candidates.standing).any():
        floor = ranking.values[remaining].min()
        candidates.reject(
            CommonRule.SELECTION,
            significant(ranking.values) < significant(np.array(floor)),
            lambda at: f"selection: {describe(at)} is below the smallest member's {figure(floor)}",
        )
    if rules.count is not None:
        buffered = members & (rank <= (rules.exit_rank or rules.last_rank)) & bool(rules.entry_rank or rules.exit_rank)
        priority = np.select([forced, staying | (rank <= (rules.entry_rank or 0)), buffered], [0, 1, 2], default=3)
        queue = np.flatnonzero(candidates.standing)
        places = pd.unique(rank[queue[np.lexsort((rank[queue], priority[queue]))]])
        free = max(rules.count - int((forced & ~candidates.standing).sum()), 0)
        candidates.reject(
            CommonRule.SELECTION,
            ~np.isin(rank, places[:free]),
            lambda at: f"selection: {describe(at)}, and the {rules.count} places are taken",
        )
    candidates.explain(candidates.standing, lambda at: f"selected: {'member, ' if members[at] else ''}{describe(at)}")


def add_new_listings(
    candidates: Candidates, rules: Selection, ranking: Ranking | None, kept: Candidates, members: Mask, new: Mask
) -> None:
    """ICE 2.1: the members stay, and new listings join where a full reconstitution would put them."""
    candidates.reject(
        CommonRule.SELECTION, ~new, lambda _: "selection: not a member, and a rebalance adds only new listings"
    )
    if ranking is not None:
        first, last = rules.first_rank, min(rules.last_rank, rules.new_listing_rank or np.inf)
        candidates.reject(
            CommonRule.SELECTION,
            (ranking.rank < first) | (ranking.rank > last),
            lambda at: f"selection: a new listing at {ranking.describe(at)}, outside ranks {first} to {last:g}",
        )
    candidates.explain(
        candidates.standing, lambda at: f"selected: a new listing{f', {ranking.describe(at)}' if ranking else ''}"
    )
    candidates.standing[members] = kept.standing[members]
    candidates.explain(members & kept.standing, lambda _: "selected: member")
    candidates.take_rejections(kept, members & ~kept.standing)


def reserves_of(rules: Selection, ranking: Ranking, chosen: Mask) -> Ints:
    """The best-ranked names that were not chosen, in order: as many as there are places, and at least 50."""
    waiting = np.flatnonzero((ranking.rank >= rules.first_rank) & ~chosen)
    return waiting[np.argsort(ranking.rank[waiting], kind="stable")][: max(rules.count or 0, 50)]
