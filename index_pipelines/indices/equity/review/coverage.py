"""Measures how many of the closes behind an estimate of risk a security really has.

A missing close is carried, which is a return of zero. So a security with many missing closes looks calm and unrelated
to the others, and every rule that is based on risk gives it too much weight.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from index_pipelines.indices.equity.levels.index_market import IndexMarket
from index_pipelines.indices.equity.review.dates import Review
from index_pipelines.indices.equity.review.measuring.returns import return_window
from index_pipelines.indices.findings import Finding
from index_pipelines.indices.flags import Affects, Flag
from index_pipelines.market.arrays import Day, Floats, Ints, months_before, positions
from index_pipelines.rulebook.formulas.checking import Term
from index_pipelines.rulebook.model import Rulebook
from index_pipelines.rulebook.needs import WEIGHTING_PLACES

_RISK_FUNCTIONS = frozenset(["volatility", "beta"])
# A local holiday or two in a short window is not a gap in the data.
_FEWEST_MISSING_TO_FLAG = 3


@dataclass(frozen=True)
class Coverage:
    """Each security's closes in the window of returns in which it has the smallest share of them."""

    present: Floats
    sessions: Floats

    @property
    def fraction(self) -> Floats:
        return self.present / self.sessions


def coverage_of(rules: Rulebook, index_market: IndexMarket, review: Review, known_on: Day) -> Coverage | None:
    """Returns the coverage of every security at a review, or None if no rule of the review estimates risk.

    A window that would end after `known_on` ends on that day.
    """
    windows = {(min(day, known_on), count) for day, count in _risk_windows(rules, review)}
    if not windows:
        return None
    prices = index_market.market.prices
    present, sessions = [], []
    for day, count in sorted(windows):
        days = return_window(index_market, day, count)
        is_carried = prices.grid(days, index_market.market.securities.all).carried
        present.append((~is_carried).sum(axis=0))
        # The days before a listing are not missing. Too short a history has rules of its own.
        sessions.append(np.maximum(len(days) - days.searchsorted(prices.first_close_date), 1))
    worst = np.argmin(np.divide(present, sessions), axis=0)[None]
    return Coverage(*(np.take_along_axis(np.array(counts, float), worst, axis=0)[0] for counts in (present, sessions)))


def _risk_windows(rules: Rulebook, review: Review) -> Iterator[tuple[Day, int]]:
    """Yields the last day and the number of returns of each window from which a review estimates risk."""
    if rules.weighting.uses_covariance:
        yield review.determination_date, rules.weighting.return_days
    for place, term in rules.terms.items():
        if place.startswith(("screens", "selection", *WEIGHTING_PLACES)):
            day = review.determination_date if place.startswith(WEIGHTING_PLACES) else review.selection_date
            yield from ((months_before(day, lag) if lag else day, count) for lag, count in _windows_in(term, 0))


def _windows_in(term: Term, lag: int) -> Iterator[tuple[int, int]]:
    """Yields the lag in months and the number of returns of each estimate of risk in a formula."""
    if term.op in _RISK_FUNCTIONS:
        yield lag, term.constants["days"]
    for part in term.parts:
        if part.uses & _RISK_FUNCTIONS:
            yield from _windows_in(part, lag + (term.constants["months"] if term.op == "lag" else 0))


def coverage_flags(rules: Rulebook, index_market: IndexMarket, review: Review, members: Ints) -> list[Flag]:
    """Returns a flag for each of a review's members that has less than `checks.min_coverage` of its closes."""
    day = review.determination_date
    coverage = coverage_of(rules, index_market, review, day) if rules.checks.min_coverage else None
    if coverage is None:
        return []
    missing = coverage.sessions - coverage.present
    is_thin = (coverage.fraction < rules.checks.min_coverage) & (missing >= _FEWEST_MISSING_TO_FLAG)
    return [
        Flag(
            day,
            index_market.market.securities.ids[security],
            Finding.THIN_HISTORY,
            {"missing": int(missing[security]), "sessions": int(coverage.sessions[security]), "on": day},
            error=float(1 - coverage.fraction[security]),
            affects=Affects.WEIGHTS,
        )
        for security in members[positions(is_thin[members])].tolist()
    ]
