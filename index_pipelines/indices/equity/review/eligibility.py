"""Finds the securities that a review can choose: those that meet what every index requires, and pass its screens."""

from dataclasses import replace
from functools import cached_property, partial

import numpy as np
import pandas as pd

from index_pipelines.errors import DataError
from index_pipelines.indices.equity.review.candidates import Candidates, mask_of
from index_pipelines.indices.equity.review.context import ReviewContext
from index_pipelines.indices.equity.review.coverage import coverage_of
from index_pipelines.indices.equity.review.exits import exits
from index_pipelines.indices.equity.review.measuring.evaluation import FormulaEvaluator, Reading
from index_pipelines.indices.equity.review.measuring.parent import parent_members
from index_pipelines.indices.equity.review.measuring.recording import named_measure_values
from index_pipelines.indices.equity.review.measuring.returns import return_window
from index_pipelines.indices.equity.review.screening import apply_screens
from index_pipelines.indices.equity.review.selection import Ranking, hold_back_suspended, rank_candidates
from index_pipelines.indices.equity.review.snapshot import Snapshot
from index_pipelines.indices.exception_log import ExceptionLog
from index_pipelines.indices.rejections import CommonRule
from index_pipelines.market.arrays import EARLIEST, Day, Mask, months_before, positions
from index_pipelines.market.decisions import DecisionKind
from index_pipelines.rulebook.measures import MEASURES, measure_info


class CandidateUniverse:
    """The securities that one review chooses from, with the methods that narrow them down to the eligible candidates.

    `included` and `excluded` map the securities that a committee's override puts in or keeps out to their reasons.
    """

    def __init__(self, context: ReviewContext) -> None:
        self.context = context
        self.rulebook = context.rules
        self.review = context.review
        self.snapshot = context.snapshot(self.review.selection_date)
        self.members = context.members
        self.included, self.excluded = _overrides(self.snapshot, self.members, context.day)

    @property
    def looks_afresh(self) -> bool:
        """Says whether the review needs to know which securities a reconstitution would choose."""
        return self.review.reconstitutes or self.rulebook.selection.rebalance_adds == "new_listings"

    def eligible(self, exception_log: ExceptionLog, *, afresh: bool) -> tuple[Candidates, Ranking | None]:
        """Returns the candidates that pass the screens, and their ranking if the index ranks them.

        `afresh` tests the members as a reconstitution does. Indices that differ only in which ranks they take share one
        result.
        """
        rulebook = self.rulebook
        rules = rulebook.selection

        def screen_and_rank() -> tuple[Candidates, Ranking | None, ExceptionLog]:
            # The exceptions are collected apart, so that every index that shares the result can log them.
            screening_log = ExceptionLog()
            candidates = self._screen(self.snapshot.known, afresh, screening_log)
            ranking = None
            if rules.ranks:
                ranking = rank_candidates(
                    rules, self.evaluator(candidates), rulebook.terms["selection.rank_by"], candidates.remaining
                )
            return candidates, ranking, screening_log

        if afresh and self._can_share_candidates():
            candidates, ranking, screening_log = self.snapshot.market.shared(self._sharing_key(), screen_and_rank)
        else:
            candidates, ranking, screening_log = screen_and_rank()
        exception_log.adopt(screening_log)
        if ranking and rules.first_rank > 1:
            suspended_members = self.halted & self.members
            if suspended_members.any():
                ranking = hold_back_suspended(ranking, suspended_members, rules.first_rank)
        return candidates.copy(), ranking

    def _sharing_key(self) -> tuple[object, ...]:
        """Returns everything that the screening and ranking depend on, which leaves out the range of ranks."""
        rulebook = self.rulebook
        ranking_rules = rulebook.selection.model_copy(update={"count": rulebook.selection.ranks, "first_rank": 1})
        groupings = tuple((name, cap.per) for name, cap in rulebook.caps.items() if cap.per)
        term_texts = [(place, term.text) for place, term in rulebook.terms.items()]
        formulas = (*rulebook.measures.items(), *term_texts)
        return (
            self.snapshot,
            *rulebook.all_screens.items(),
            ranking_rules,
            rulebook.weighting,
            groupings,
            formulas,
            *self.excluded.items(),
            *positions(self.halted),
        )

    @cached_property
    def halted(self) -> Mask:
        """Says which suspended securities take part at their last close, though they lack a recent close (ICE 4.2.3).

        They are the suspended members. For an index that takes a range of ranks, they include the members of the ranges
        above it, because all the ranges must be cut from the same ranking.
        """
        is_stale = self.snapshot.suspended & (self.snapshot.close_date < self.earliest_close)
        if self.rulebook.selection.first_rank > 1 and (is_stale & ~self.members).any():
            return np.asarray(is_stale & (self.members | self._in_higher_ranges()))
        return np.asarray(is_stale & self.members)

    @property
    def earliest_close(self) -> Day:
        """Returns the first day whose close is recent enough for a security to be a candidate."""
        sessions = self.rulebook.selection.recent_close_days
        return self.snapshot.index_market.calendar.on_or_before(self.snapshot.day, sessions - 1)

    def _in_higher_ranges(self) -> Mask:
        """Says which securities were ranked above this index's first rank.

        That is at the last reconstitution or, for a new listing, at a rebalance since.
        """
        first_rank = self.rulebook.selection.first_rank
        is_higher = np.zeros(len(self.members), dtype=bool)
        earlier = self.context.earlier
        reconstitutions = [position for position, context in enumerate(earlier) if context.review.reconstitutes]
        for context in earlier[max(reconstitutions, default=0) :]:
            universe = CandidateUniverse(replace(context, exception_log=ExceptionLog()))
            if not universe.looks_afresh:
                continue
            _, ranking = universe.eligible(ExceptionLog(), afresh=True)
            if ranking:
                ranks_above = (ranking.rank > 0) & (ranking.rank < first_rank)
                is_higher |= ranks_above if context.review.reconstitutes else ranks_above & universe.new_listings
        return is_higher

    @property
    def new_listings(self) -> Mask:
        """Says which securities had been listed for too short a time at the last reconstitution."""
        market = self.snapshot.market
        last_selection_date = max(
            context.review.selection_date for context in self.context.earlier if context.review.reconstitutes
        )
        listing_dates = market.listing_date(market.securities.all, self.snapshot.day)
        return np.asarray(
            listing_dates > months_before(last_selection_date, self.rulebook.selection.new_listing_months)
        )

    def survivors(self, exception_log: ExceptionLog) -> Candidates:
        """Returns the members that a rebalance keeps.

        A suspended member stays, at its last close (ICE 2.1 and 4.2.3).
        """
        # A formula that looks across securities needs the other securities too.
        looks_across = any(term.looks_across for term in self.rulebook.terms.values())
        among = self.members | (self.snapshot.known & looks_across)
        return self._screen(among, afresh=False, exception_log=exception_log, halted_pass=True)

    def evaluator(self, candidates: Candidates) -> FormulaEvaluator:
        """Returns an evaluator for the formulas after the screens, which look across the screened candidates."""
        assert candidates.screened is not None
        return FormulaEvaluator(self.context, self.snapshot.day, candidates.screened)

    def before_the_screens(self, among: Mask, *, halted_pass: bool = False) -> Candidates:
        """Returns the candidates of the mask `among` that meet what every index requires.

        A candidate must not be about to exit, must be in the parent if there is one, must not be excluded by an
        override, and needs a recent close. With `halted_pass`, members need no recent close.
        """
        rulebook = self.rulebook
        snapshot = self.snapshot
        candidates = Candidates.among(among)
        # Exits are tested first, because a fixed review is decided again if an exit in its reasons is cancelled.
        exit_reasons = exits(snapshot.index_market, snapshot.day, snapshot.day, self.context.sees_exits_by)
        candidates.reject(CommonRule.EXIT, mask_of(exit_reasons, len(snapshot.known)), exit_reasons.__getitem__)
        if rulebook.parent:
            candidates.reject(
                CommonRule.PARENT, ~parent_members(self.context), lambda _: f"parent: not a member of {rulebook.parent}"
            )
        candidates.reject(CommonRule.OVERRIDE, mask_of(self.excluded, len(snapshot.known)), self.excluded.__getitem__)
        self._require_recent_close(candidates, ~(self.halted | (self.members & halted_pass)))
        return candidates

    def _can_share_candidates(self) -> bool:
        """Says whether the candidates depend on the rules alone, and not on the index's members or on another index."""
        rulebook = self.rulebook
        names_used = {name for term in rulebook.terms.values() for name in term.uses}
        if rulebook.follows or any(MEASURES[name].of_the_index for name in names_used & MEASURES.keys()):
            return False
        return all(screen.applies in ("entry", "always") for screen in rulebook.all_screens.values())

    def _screen(
        self, among: Mask, afresh: bool, exception_log: ExceptionLog, *, halted_pass: bool = False
    ) -> Candidates:
        """Returns the candidates that pass the screens, and that have the values needed to rank and weight them."""
        candidates = self.before_the_screens(among, halted_pass=halted_pass)
        self._require_coverage(candidates)
        apply_screens(candidates, self.rulebook.all_screens, self.context, afresh, exception_log)
        candidates.screened = candidates.remaining.copy()
        if self.rulebook.selection.ranks and not halted_pass:
            screened = candidates.remaining.copy()
            reading = self._require_value(candidates, "selection.rank_by")
            candidates.measured += named_measure_values(reading, "selection", screened)
        self._require_weight(candidates)
        return candidates

    def _require_recent_close(self, candidates: Candidates, tested: Mask) -> None:
        """Rejects the `tested` candidates that have no recent close, or only closes that repeat during a suspension."""
        snapshot = self.snapshot
        earliest = self.earliest_close
        close_dates = snapshot.close_date
        requirement = f"one is needed from {earliest} to {snapshot.day}"
        candidates.reject(
            CommonRule.RECENT_CLOSE,
            tested & (close_dates == EARLIEST),
            lambda _: f"recent close: it has no price; {requirement}",
        )
        candidates.reject(
            CommonRule.RECENT_CLOSE,
            tested & (close_dates < earliest),
            lambda security: f"recent close: the last price is of {close_dates[security]}; {requirement}",
        )
        untraded = tested & snapshot.untraded_since(earliest)
        candidates.reject(
            CommonRule.RECENT_CLOSE,
            untraded,
            lambda _: f"recent close: it is suspended, and its closes have no volume; {requirement}",
        )

    def _require_coverage(self, candidates: Candidates) -> None:
        """Rejects the candidates with less than `min_coverage` of the closes from which their risk is estimated."""
        least = self.rulebook.selection.min_coverage
        coverage = least and coverage_of(self.rulebook, self.snapshot.index_market, self.review, self.snapshot.day)
        if not (least and coverage):
            return

        def too_few(security: int) -> str:
            counts = f"{coverage.present[security]:.0f} of {coverage.sessions[security]:.0f}"
            return f"coverage: it has {counts} closes for estimating its risk; {100 * least:g}% are needed"

        candidates.reject(CommonRule.COVERAGE, coverage.fraction < least, too_few)

    def _require_weight(self, candidates: Candidates) -> None:
        """Rejects the candidates that lack something which the weighting, the caps or the bounds need."""
        snapshot = self.snapshot
        rules = self.rulebook.weighting
        if rules.measure:
            reading = self._require_value(candidates, "weighting.by")
            # A formula that looks across the chosen members will have another value once they are chosen.
            if "chosen" not in reading.term.uses:

                def not_positive(security: int) -> str:
                    value = reading.shown(security)
                    return f"weighting: {reading.term.text} {value} is not above 0{reading.named_values(security)}"

                candidates.reject(CommonRule.WEIGHTING, reading.values <= 0, not_positive)
        elif rules.by != "equal":
            start = return_window(snapshot.index_market, snapshot.day, rules.return_days)[0]
            first_close_dates = snapshot.market.prices.first_close_date
            candidates.reject(
                CommonRule.WEIGHTING,
                first_close_dates > start,
                lambda security: (
                    f"weighting: its first close is of {first_close_dates[security]}; the returns need one by {start}"
                ),
            )
        for name, cap in self.rulebook.caps.items():
            if cap.per:
                reason = f"caps.{name}: {cap.per} is blank; it needs {', '.join(measure_info(cap.per).needs)}"
                candidates.reject(f"caps.{name}", pd.isna(snapshot.group(cap.per)), partial(_constant_reason, reason))
        for place in self.rulebook.terms:
            if place.startswith(("caps.", "bounds.")):
                self._require_value(candidates, place)

    def _require_value(self, candidates: Candidates, place: str) -> Reading:
        """Rejects the candidates for which the formula at a `place` in the rulebook is blank.

        Returns the formula's reading.
        """
        reading = self.evaluator(candidates).read(self.rulebook.terms[place], candidates.remaining.copy())
        rule = place.rpartition(".")[0]
        label = f"{rule}: {reading.term.text}"
        candidates.reject(rule, np.isnan(reading.values), lambda security: f"{label} {reading.why_blank(security)}")
        return reading


def _constant_reason(reason: str, _: int) -> str:
    """Returns the same reason for every security."""
    return reason


def _overrides(snapshot: Snapshot, members: Mask, day: Day) -> tuple[dict[int, str], dict[int, str]]:
    """Returns the securities that the committee includes, and those that it excludes, each with its reason.

    Only the latest decision on each security counts.
    """
    in_force = [
        decision
        for decision in snapshot.index_market.decisions
        if decision.security >= 0 and decision.action != DecisionKind.SET_PRICE and decision.in_force_on(day)
    ]
    latest_decisions = {decision.security: decision for decision in in_force}
    included = {}
    excluded = {}
    for security, decision in latest_decisions.items():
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
