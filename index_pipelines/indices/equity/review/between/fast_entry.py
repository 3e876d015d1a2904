"""Fast entry: large new listings that join an index between reviews."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from index_pipelines.indices.equity.levels.index_market import IndexMarket
from index_pipelines.indices.equity.levels.overrides import buy
from index_pipelines.indices.equity.levels.portfolio import Portfolio
from index_pipelines.indices.equity.levels.timeline import Stage
from index_pipelines.indices.equity.review.candidates import mask_of
from index_pipelines.indices.equity.review.context import context_on
from index_pipelines.indices.equity.review.dates import Review
from index_pipelines.indices.equity.review.eligibility import CandidateUniverse
from index_pipelines.indices.equity.review.measuring.evaluation import FormulaEvaluator
from index_pipelines.indices.equity.review.screening import apply_screens
from index_pipelines.indices.exception_log import ExceptionLog
from index_pipelines.indices.results import Results
from index_pipelines.market.arrays import Day, Ints, Mask, as_date
from index_pipelines.rulebook.model import Rulebook

_LISTING_LOOKBACK_DAYS = 500
"""A security that was listed more calendar days than this before a run's start is not tested in that run."""


@dataclass(frozen=True)
class FastEntry:
    """The timeline's step that tests one new listing on the data of a close, as a reconstitution would test it."""

    date: Day
    security: int
    rules: Rulebook
    results: Results
    exception_log: ExceptionLog
    stage: ClassVar[Stage] = Stage.FAST_ENTRY
    _weights: dict[bytes, tuple[float, float]] = field(default_factory=dict)
    """A cache of what `_entry_weights` returns for each set of members. An index's variants all have the same set."""

    @property
    def may_buy(self) -> Ints:
        return np.array([self.security])

    def apply(self, portfolio: Portfolio, day: int) -> None:
        """Buys the listing at its capped weight, if it qualifies."""
        grid = portfolio.grid
        ids = grid.index_market.market.securities.ids
        members = mask_of(grid.securities[portfolio.members], len(ids))
        key = members.tobytes()
        if key not in self._weights:
            self._weights[key] = self._entry_weights(grid.index_market, members)
        uncapped, weight = self._weights[key]
        if 0 < weight < 1:
            # The other members keep their shares, so a weight w takes shares in proportion to w / (1 - w).
            capping = weight / (1 - weight) / (uncapped / (1 - uncapped)) if uncapped < 1 else 1.0
            buy(portfolio, day, "fast_entry", self.security, weight=weight, capping=capping)
            detail = f"A new listing that meets {self.rules.terms['fast_entry.rule'].text}. It joins at {weight:.4%}."
            self.exception_log.add(grid.days[day], ids[self.security], "fast_entry", detail)

    def _entry_weights(self, index_market: IndexMarket, members: Mask) -> tuple[float, float]:
        """Returns the listing's weight before and after the caps on single securities.

        Both are 0 if it may not join.
        """
        rules = self.rules
        security = self.security
        assert rules.fast_entry
        if members[security]:
            return 0.0, 0.0
        context = context_on(rules, index_market, self.results, self.date, members)
        universe = CandidateUniverse(context)
        candidates = universe.before_the_screens(universe.snapshot.known)
        screens = {name: screen for name, screen in rules.all_screens.items() if name not in rules.fast_entry.waive}
        apply_screens(candidates, screens, context, reconstitutes=True, exception_log=ExceptionLog())
        only_listing = mask_of([security], len(members))
        evaluator = FormulaEvaluator(context, self.date, candidates.remaining, members | only_listing)
        if not candidates.remaining[security]:
            return 0.0, 0.0
        if evaluator.read(rules.terms["fast_entry.rule"], only_listing).values[security] != 1:
            return 0.0, 0.0

        sizes = (members | only_listing).astype(float)
        if "weighting.by" in rules.terms:
            # A member can lack a size, as a spun-off child does.
            sizes *= np.nan_to_num(evaluator.read(rules.terms["weighting.by"], members | only_listing).values).clip(0)
        single_caps = {f"caps.{name}.limit": cap for name, cap in rules.caps.items() if not cap.per and not cap.total}
        limits = [cap.numeric_limit for cap in single_caps.values()]
        for place, term in rules.terms.items():
            if place in single_caps:
                limits.append(evaluator.read(term, only_listing).values[security])
        uncapped = float(sizes[security] / (sizes.sum() or 1))
        return uncapped, float(np.min([uncapped, *limits]))


def fast_entries(
    rulebook: Rulebook,
    index_market: IndexMarket,
    results: Results,
    reviews: Sequence[Review],
    start: Day,
    end: Day,
    exception_log: ExceptionLog,
) -> Iterator[FastEntry]:
    """Yields a step for each new listing that is tested at a close from `start` to the last close before `end`."""
    market = index_market.market
    calendar = index_market.calendar
    for _, rules in rulebook.eras:
        if not rules.fast_entry:
            continue
        listing_dates = market.listing_date(market.securities.all, end)
        new_listings = np.flatnonzero((listing_dates > start - _LISTING_LOOKBACK_DAYS) & (listing_dates < end))
        days = calendar.shifted(listing_dates[new_listings], rules.fast_entry.after_days - 1)
        for review in reviews:
            # A review that has chosen its members already would take the listing out again, so the test waits.
            days[(days >= review.selection_date) & (days < review.implementation_date)] = review.implementation_date
        for day, security in zip(days, new_listings.tolist(), strict=True):
            if start <= day < end and rulebook.on(as_date(calendar.after(day))) is rules:
                yield FastEntry(day, security, rules, results, exception_log)
