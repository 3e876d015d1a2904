"""Who can be chosen at a review: what every index requires, then its own screens."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from index_pipelines.calculation.notes import Notes
from index_pipelines.market.arrays import EARLIEST, Day, Floats, Mask, positions
from index_pipelines.review.candidates import Candidates, figure, mask_of
from index_pipelines.review.dates import Review
from index_pipelines.review.exits import exits
from index_pipelines.review.returns import return_window
from index_pipelines.review.screening import apply_screens
from index_pipelines.review.selection import Ranking, rank_candidates
from index_pipelines.review.snapshot import Snapshot
from index_pipelines.review.syndicates import Lloyds
from index_pipelines.rulebook.measures import measure_info
from index_pipelines.rulebook.model import Rulebook


@dataclass(frozen=True)
class Field:
    """One review of one index, before any rule is applied."""

    rulebook: Rulebook
    snapshot: Snapshot
    review: Review
    members: Mask
    included: dict[int, str]
    excluded: dict[int, str]
    lloyds: Lloyds | None
    last_reconstituted: Day

    def eligible(self, notes: Notes, *, afresh: bool) -> tuple[Candidates, Ranking | None]:
        """The candidates that pass, and their ranking. `afresh` tests members as a reconstitution does.

        Indices that differ only in which ranks they take get one shared result.
        """
        rules, screens = self.rulebook.selection, tuple(self.rulebook.screens.items())

        def work_out() -> tuple[Candidates, Ranking | None, Notes]:
            own = Notes()
            candidates = self._screened(self.snapshot.known, afresh, own)
            return candidates, rank_candidates(rules, self.snapshot, candidates.standing) if rules.ranks else None, own

        if afresh and not self.lloyds and all(screen.applies in ("entry", "always") for _, screen in screens):
            ranking_rules = rules.model_copy(update={"count": rules.ranks, "first_rank": 1})
            groupings = tuple(cap.per for cap in self.rulebook.caps.values())
            key = (self.snapshot, screens, ranking_rules, self.rulebook.weighting, groupings, *self.excluded.items())
            candidates, ranking, own = self.snapshot.market.shared(key, work_out)
        else:
            candidates, ranking, own = work_out()
        notes.adopt(own)
        return Candidates(candidates.standing.copy(), candidates.reasons.copy()), ranking

    def survivors(self, notes: Notes) -> Candidates:
        """The members that a rebalance keeps. ICE 2.1 and 4.2.3: one that is halted stays, at its last price."""
        return self._screened(self.members, False, notes, halted_pass=True)

    def _screened(self, among: Mask, afresh: bool, notes: Notes, *, halted_pass: bool = False) -> Candidates:
        rulebook, snapshot = self.rulebook, self.snapshot
        candidates = Candidates.among(among)
        for reasons in (
            exits(snapshot.index_market, snapshot.day, snapshot.day, self.review.implementation_date),
            self.excluded,
        ):
            candidates.reject(mask_of(reasons, len(snapshot.known)), reasons.__getitem__)
        if not halted_pass:
            self._require_recent_close(candidates)
        apply_screens(candidates, rulebook.screens, snapshot, self.members, afresh, notes)
        if self.lloyds:
            issuers = snapshot.measure("issuer_id")
            found = {at: self.lloyds.shortfall(self.review, issuers[at]) for at in positions(candidates.standing)}
            short = {at: reason for at, reason in found.items() if reason}
            candidates.reject(mask_of(short, len(issuers)), short.__getitem__)
        if rulebook.selection.ranks and not halted_pass:
            self._require_value(candidates, "selection", rulebook.selection.rank_by, rulebook.selection.window)
        self._require_weight(candidates)
        return candidates

    def _require_recent_close(self, candidates: Candidates) -> None:
        snapshot = self.snapshot
        earliest = snapshot.index_market.calendar.on_or_before(
            snapshot.day, self.rulebook.selection.recent_close_days - 1
        )
        last, limit = snapshot.close_date, f"one is needed from {earliest} to {snapshot.day}"
        candidates.reject(last == EARLIEST, lambda _: f"recent close: it has no price; {limit}")
        candidates.reject(last < earliest, lambda at: f"recent close: the last price is of {last[at]}; {limit}")

    def _require_weight(self, candidates: Candidates) -> None:
        snapshot, rules = self.snapshot, self.rulebook.weighting
        if rules.measure:
            values = self._require_value(candidates, "weighting", rules.measure, rules.window)
            candidates.reject(values <= 0, lambda at: f"weighting: {rules.by} {figure(values[at])} is not above 0")
        elif rules.by == "equal_risk":
            start = return_window(snapshot.index_market, snapshot.day, rules.return_days)[0]
            first = snapshot.market.prices.first_close_date
            candidates.reject(
                first > start,
                lambda at: f"weighting: its first close is of {first[at]}; the returns need one by {start}",
            )
        for name, cap in self.rulebook.caps.items():
            if cap.per:
                candidates.reject(pd.isna(snapshot.group(cap.per)), _blank(f"caps.{name}", cap.per))

    def _require_value(self, candidates: Candidates, step: str, measure: str, window: str | None) -> Floats:
        if measure_info(measure).in_currency:
            self.snapshot.require_rates(np.flatnonzero(candidates.standing))
        values = self.snapshot.measure(measure, window)
        candidates.reject(np.isnan(values), _blank(step, measure))
        return values


def _blank(rule: str, measure: str) -> Callable[[int], str]:
    return lambda _: f"{rule}: {measure} is blank; it needs {', '.join(measure_info(measure).needs)}"
