"""Large new listings that join between reviews."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from index_pipelines.indices.equity.levels.index_market import IndexMarket
from index_pipelines.indices.equity.levels.judgment import buy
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


@dataclass(frozen=True)
class FastEntry:
    """Tests one new listing on the data of a close, as a reconstitution would test any newcomer."""

    date: Day
    security: int
    rules: Rulebook
    results: Results
    exception_log: ExceptionLog
    stage: ClassVar[Stage] = Stage.FAST_ENTRY
    _weights: dict[bytes, tuple[float, float]] = field(default_factory=dict)
    """The answer for each membership that has asked. An index's variants all have the same one."""

    @property
    def may_buy(self) -> Ints:
        return np.array([self.security])

    def apply(self, portfolio: Portfolio, day: int) -> None:
        grid, ids = portfolio.grid, portfolio.grid.index_market.market.securities.ids
        members = mask_of(grid.securities[portfolio.members], len(ids))
        if (key := members.tobytes()) not in self._weights:
            self._weights[key] = self._weigh(grid.index_market, members)
        uncapped, weight = self._weights[key]
        if 0 < weight < 1:
            # The others keep their shares, so a weight w takes shares in proportion to w / (1 - w).
            capping = weight / (1 - weight) / (uncapped / (1 - uncapped)) if uncapped < 1 else 1.0
            buy(portfolio, day, "fast_entry", self.security, weight=weight, capping=capping)
            detail = f"A new listing that meets {self.rules.terms['fast_entry.rule'].text}. It joins at {weight:.4%}."
            self.exception_log.add(grid.days[day], ids[self.security], "fast_entry", detail)

    def _weigh(self, index_market: IndexMarket, members: Mask) -> tuple[float, float]:
        """Gives the listing's weight before and after the caps on single names. Both are 0 if it may not join."""
        rules, security = self.rules, self.security
        assert rules.fast_entry
        if members[security]:
            return 0.0, 0.0
        context = context_on(rules, index_market, self.results, self.date, members)
        candidates = (field := CandidateUniverse(context)).before_the_screens(field.snapshot.known)
        screens = {name: screen for name, screen in rules.all_screens.items() if name not in rules.fast_entry.waive}
        apply_screens(candidates, screens, context, True, ExceptionLog())
        alone = mask_of([security], len(members))
        evaluator = FormulaEvaluator(context, self.date, candidates.standing, members | alone)
        if (
            not candidates.standing[security]
            or evaluator.read(rules.terms["fast_entry.rule"], alone).values[security] != 1
        ):
            return 0.0, 0.0
        sizes = (members | alone).astype(float)
        if "weighting.by" in rules.terms:
            # A member can lack a size, as a spun-off child does.
            sizes *= np.nan_to_num(evaluator.read(rules.terms["weighting.by"], members | alone).values).clip(0)
        single = {f"caps.{name}.limit": cap for name, cap in rules.caps.items() if not cap.per and not cap.total}
        limits = [cap.most for cap in single.values()]
        limits += [
            evaluator.read(term, alone).values[security] for place, term in rules.terms.items() if place in single
        ]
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
    """Lists the new listings that are tested at the closes from `start` to the one before `end`."""
    market, calendar = index_market.market, index_market.calendar
    for rules, entry in ((rules, rules.fast_entry) for _, rules in rulebook.eras if rules.fast_entry):
        listed = market.listing_date(market.securities.all, end)
        recent = np.flatnonzero((listed > start - 500) & (listed < end))
        days = calendar.shifted(listed[recent], entry.after_days - 1)
        for review in reviews:
            # A review that has chosen its members already would take the name out again.
            days[(days >= review.selection_date) & (days < review.implementation_date)] = review.implementation_date
        for day, security in zip(days, recent.tolist(), strict=True):
            if start <= day < end and rulebook.on(as_date(calendar.after(day))) is rules:
                yield FastEntry(day, security, rules, results, exception_log)
