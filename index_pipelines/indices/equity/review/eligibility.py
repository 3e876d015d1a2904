"""Who can be chosen at a review: what every index requires, then its own screens."""

from dataclasses import replace
from functools import cached_property, partial

import numpy as np
import pandas as pd

from index_pipelines.errors import DataError
from index_pipelines.indices.equity.review.candidates import Candidates, mask_of
from index_pipelines.indices.equity.review.context import ReviewContext
from index_pipelines.indices.equity.review.exits import exits
from index_pipelines.indices.equity.review.measuring.evaluation import FormulaEvaluator, Reading
from index_pipelines.indices.equity.review.measuring.parent import parent_members
from index_pipelines.indices.equity.review.measuring.recording import named_in
from index_pipelines.indices.equity.review.measuring.returns import return_window
from index_pipelines.indices.equity.review.screening import apply_screens
from index_pipelines.indices.equity.review.selection import Ranking, held_back, rank_candidates
from index_pipelines.indices.equity.review.snapshot import Snapshot
from index_pipelines.indices.exception_log import ExceptionLog
from index_pipelines.indices.rejections import CommonRule
from index_pipelines.market.arrays import EARLIEST, Day, Mask, months_before, positions
from index_pipelines.market.decisions import DecisionKind
from index_pipelines.rulebook.measures import MEASURES, measure_info


class CandidateUniverse:
    """A review's candidates, before any rule is applied."""

    def __init__(self, context: ReviewContext) -> None:
        self.context, self.rulebook, self.review = context, context.rules, context.review
        self.snapshot, self.members = context.snapshot(self.review.selection_date), context.members
        self.included, self.excluded = _overrides(self.snapshot, self.members, context.day)

    @property
    def looks_afresh(self) -> bool:
        """Whether the review asks who a reconstitution would choose."""
        return self.review.reconstitutes or self.rulebook.selection.rebalance_adds == "new_listings"

    def eligible(self, exception_log: ExceptionLog, *, afresh: bool) -> tuple[Candidates, Ranking | None]:
        """The candidates that pass, and their ranking. `afresh` tests members as a reconstitution does.

        Indices that differ only in which ranks they take get one shared result.
        """
        rulebook, rules = self.rulebook, self.rulebook.selection

        def work_out() -> tuple[Candidates, Ranking | None, ExceptionLog]:
            own, ranking = ExceptionLog(), None
            candidates = self._screened(self.snapshot.known, afresh, own)
            if rules.ranks:
                ranking = rank_candidates(
                    rules, self.evaluator(candidates), rulebook.terms["selection.rank_by"], candidates.standing
                )
            return candidates, ranking, own

        if afresh and self._is_like_others():
            ranking_rules = rules.model_copy(update={"count": rules.ranks, "first_rank": 1})
            groupings = tuple((name, cap.per) for name, cap in rulebook.caps.items() if cap.per)
            formulas = (*rulebook.measures.items(), *((place, term.text) for place, term in rulebook.terms.items()))
            key = (self.snapshot, *rulebook.all_screens.items(), ranking_rules, rulebook.weighting, groupings, formulas)
            candidates, ranking, own = self.snapshot.market.shared(
                (*key, *self.excluded.items(), *positions(self.halted)), work_out
            )
        else:
            candidates, ranking, own = work_out()
        exception_log.adopt(own)
        if ranking and rules.first_rank > 1 and (stuck := self.halted & self.members).any():
            ranking = held_back(ranking, stuck, rules.first_rank)
        return candidates.copy(), ranking

    @cached_property
    def halted(self) -> Mask:
        """The suspended names that take part at their last close, though they lack a recent one (ICE 4.2.3).

        They are the members, and those of the ranges above this one: all ranges must cut the same ranking.
        """
        stale = self.snapshot.suspended & (self.snapshot.close_date < self.earliest_close)
        if self.rulebook.selection.first_rank > 1 and (stale & ~self.members).any():
            return np.asarray(stale & (self.members | self._in_higher_ranges()))
        return np.asarray(stale & self.members)

    @property
    def earliest_close(self) -> Day:
        """The first day whose close is recent enough."""
        sessions = self.rulebook.selection.recent_close_days
        return self.snapshot.index_market.calendar.on_or_before(self.snapshot.day, sessions - 1)

    def _in_higher_ranges(self) -> Mask:
        """Finds the names that the last reconstitution ranked before this index's first rank, or a rebalance since."""
        rules, higher = self.rulebook.selection, np.zeros(len(self.members), dtype=bool)
        earlier = self.context.earlier
        last = max((at for at, context in enumerate(earlier) if context.review.reconstitutes), default=0)
        for context in earlier[last:]:
            field = CandidateUniverse(replace(context, exception_log=ExceptionLog()))
            if field.looks_afresh and (ranking := field.eligible(ExceptionLog(), afresh=True)[1]):
                ranked = (ranking.rank > 0) & (ranking.rank < rules.first_rank)
                higher |= ranked if context.review.reconstitutes else ranked & field.new_listings
        return higher

    @property
    def new_listings(self) -> Mask:
        """The names that were too young at the last reconstitution."""
        market = self.snapshot.market
        last = max(context.review.selection_date for context in self.context.earlier if context.review.reconstitutes)
        listed = market.listing_date(market.securities.all, self.snapshot.day)
        return np.asarray(listed > months_before(last, self.rulebook.selection.new_listing_months))

    def survivors(self, exception_log: ExceptionLog) -> Candidates:
        """The members that a rebalance keeps. ICE 2.1 and 4.2.3: one that is halted stays, at its last price."""
        across = any(term.looks_across for term in self.rulebook.terms.values())
        return self._screened(self.members | (self.snapshot.known & across), False, exception_log, halted_pass=True)

    def evaluator(self, candidates: Candidates) -> FormulaEvaluator:
        """For the formulas that come after the screens."""
        assert candidates.screened is not None
        return FormulaEvaluator(self.context, self.snapshot.day, candidates.screened)

    def before_the_screens(self, among: Mask, *, halted_pass: bool = False) -> Candidates:
        """Those that meet what every index requires, and are in the parent if there is one."""
        rulebook, snapshot, candidates = self.rulebook, self.snapshot, Candidates.among(among)
        # An exit comes first, as a fixed review is decided again if one that it names is cancelled.
        exiting = exits(snapshot.index_market, snapshot.day, snapshot.day, self.context.sees_exits_by)
        candidates.reject(CommonRule.EXIT, mask_of(exiting, len(snapshot.known)), exiting.__getitem__)
        if rulebook.parent:
            candidates.reject(
                CommonRule.PARENT, ~parent_members(self.context), lambda _: f"parent: not a member of {rulebook.parent}"
            )
        candidates.reject(CommonRule.OVERRIDE, mask_of(self.excluded, len(snapshot.known)), self.excluded.__getitem__)
        self._require_recent_close(candidates, ~(self.halted | (self.members & halted_pass)))
        return candidates

    def _is_like_others(self) -> bool:
        """Whether the candidates depend on the rules alone, and not on the index's members or on another index."""
        rulebook, uses = self.rulebook, {name for term in self.rulebook.terms.values() for name in term.uses}
        is_own = rulebook.follows or any(MEASURES[name].of_the_index for name in uses & MEASURES.keys())
        return not is_own and all(screen.applies in ("entry", "always") for screen in rulebook.all_screens.values())

    def _screened(
        self, among: Mask, afresh: bool, exception_log: ExceptionLog, *, halted_pass: bool = False
    ) -> Candidates:
        candidates = self.before_the_screens(among, halted_pass=halted_pass)
        apply_screens(candidates, self.rulebook.all_screens, self.context, afresh, exception_log)
        candidates.screened = candidates.standing.copy()
        if self.rulebook.selection.ranks and not halted_pass:
            among, reading = candidates.standing.copy(), self._require_value(candidates, "selection.rank_by")
            candidates.measured += named_in(reading, "selection", among)
        self._require_weight(candidates)
        return candidates

    def _require_recent_close(self, candidates: Candidates, tested: Mask) -> None:
        snapshot, earliest = self.snapshot, self.earliest_close
        last, limit = snapshot.close_date, f"one is needed from {earliest} to {snapshot.day}"
        candidates.reject(
            CommonRule.RECENT_CLOSE, tested & (last == EARLIEST), lambda _: f"recent close: it has no price; {limit}"
        )
        candidates.reject(
            CommonRule.RECENT_CLOSE,
            tested & (last < earliest),
            lambda at: f"recent close: the last price is of {last[at]}; {limit}",
        )
        untraded = tested & snapshot.untraded_since(earliest)
        candidates.reject(
            CommonRule.RECENT_CLOSE,
            untraded,
            lambda _: f"recent close: it is suspended, and its closes have no volume; {limit}",
        )

    def _require_weight(self, candidates: Candidates) -> None:
        snapshot, rules = self.snapshot, self.rulebook.weighting
        if rules.measure:
            reading = self._require_value(candidates, "weighting.by")
            # Among the chosen, it will have another value.
            if "chosen" not in reading.term.uses:
                candidates.reject(
                    CommonRule.WEIGHTING,
                    reading.values <= 0,
                    lambda at: f"weighting: {reading.term.text} {reading.shown(at)} is not above 0{reading.behind(at)}",
                )
        elif rules.by != "equal":
            start = return_window(snapshot.index_market, snapshot.day, rules.return_days)[0]
            first = snapshot.market.prices.first_close_date
            candidates.reject(
                CommonRule.WEIGHTING,
                first > start,
                lambda at: f"weighting: its first close is of {first[at]}; the returns need one by {start}",
            )
        for name, cap in self.rulebook.caps.items():
            if cap.per:
                reason = f"caps.{name}: {cap.per} is blank; it needs {', '.join(measure_info(cap.per).needs)}"
                candidates.reject(f"caps.{name}", pd.isna(snapshot.group(cap.per)), partial(_always, reason))
        for place in (place for place in self.rulebook.terms if place.startswith(("caps.", "bounds."))):
            self._require_value(candidates, place)

    def _require_value(self, candidates: Candidates, place: str) -> Reading:
        reading = self.evaluator(candidates).read(self.rulebook.terms[place], candidates.standing.copy())
        rule = place.rpartition(".")[0]
        label = f"{rule}: {reading.term.text}"
        candidates.reject(rule, np.isnan(reading.values), lambda at: f"{label} {reading.why_blank(at)}")
        return reading


def _always(reason: str, _: int) -> str:
    return reason


def _overrides(snapshot: Snapshot, members: Mask, day: Day) -> tuple[dict[int, str], dict[int, str]]:
    """The securities that the committee includes and excludes. Its latest decision on each stands."""
    in_force = [
        d
        for d in snapshot.index_market.decisions
        if d.security >= 0 and d.action != DecisionKind.SET_PRICE and d.holds(day)
    ]
    included, excluded = {}, {}
    for security, decision in {decision.security: decision for decision in in_force}.items():
        if decision.action in (DecisionKind.EXCLUDE, DecisionKind.REMOVE):
            excluded[security] = f"override: {decision}"
        elif not snapshot.known[security]:
            raise DataError(
                f"the override for {snapshot.market.securities.ids[security]} applies to the review of {day}, but "
                f"securities has no such row on {snapshot.day}. Load the security, or correct the override."
            )
        elif decision.action != DecisionKind.KEEP or members[security]:
            included[security] = f"override: {decision}"
    return included, excluded
