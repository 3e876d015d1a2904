"""Caps that are applied again when a close breaches their trigger."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from index_pipelines.errors import DataError, DayError
from index_pipelines.indices.equity.levels.index_market import IndexMarket
from index_pipelines.indices.equity.levels.portfolio import Portfolio
from index_pipelines.indices.equity.review.candidates import mask_of, significant
from index_pipelines.indices.equity.review.caps.constraints import Constraints
from index_pipelines.indices.equity.review.context import context_on
from index_pipelines.indices.equity.review.measuring.evaluation import FormulaEvaluator
from index_pipelines.indices.equity.review.snapshot import Snapshot, snapshot_of
from index_pipelines.indices.exception_log import ExceptionLog
from index_pipelines.indices.results import Results
from index_pipelines.market.arrays import Day, Days, Floats, Ints, Mask
from index_pipelines.rulebook.caps import Cap
from index_pipelines.rulebook.model import Rulebook


@dataclass(frozen=True)
class Triggers:
    """Watches a portfolio's closes. Groups are as they stood at the last of the reviews `implemented`."""

    rules: Rulebook
    results: Results
    implemented: Days
    exception_log: ExceptionLog

    def __call__(self, portfolio: Portfolio, first: int, last: int) -> int | None:
        grid, held = portfolio.grid, np.flatnonzero(portfolio.shares)
        values = grid.value[first:last, held] * portfolio.shares[held]
        with np.errstate(invalid="ignore"):
            weights = values / values.sum(axis=1, keepdims=True)
        reviewed = self.implemented[max(self.implemented.searchsorted(grid.days[first]) - 1, 0)]
        snapshot = snapshot_of(grid.index_market, reviewed)
        caps = {name: cap for name, cap in self.rules.caps.items() if cap.trigger}
        breached = {name: self._breached(cap, weights, grid.securities[held], snapshot) for name, cap in caps.items()}
        for at in np.flatnonzero(np.any(list(breached.values()), axis=0))[:1].tolist():
            day, names = grid.days[first + at], [f"caps.{name}" for name in caps if breached[name][at]]
            # A name that leaves at zero that evening has no weight to share in.
            own, valued = weights[at], weights[at] > 0
            try:
                capped = self._capped(grid.index_market, day, grid.securities[held[valued]], own[valued])
            except DataError as error:
                raise DayError(
                    f"the close of {day} sets off {names[0]}, but {error}", grid.date(first + at + 1)
                ) from None
            detail = (
                f"The close of {day} breached the trigger of {' and '.join(names)}, so the caps were applied again."
            )
            self.exception_log.add(grid.days[first + at + 1], None, "capping", detail)
            # The capping factors change with the shares, so that a weekly update does not undo the cut.
            scale = np.ones(len(grid.securities))
            scale[held[valued]] = capped / own[valued]
            portfolio.trade(first + at + 1, "capping", portfolio.shares * scale, portfolio.capping * scale)
            return int(first + at)
        return None

    def _breached(self, cap: Cap, weights: Floats, members: Ints, snapshot: Snapshot) -> Mask:
        if cap.per:
            groups = snapshot.group(cap.per)[members]
            # A name that has been listed since is a group by itself.
            codes = np.where(pd.isna(groups), -1 - members, pd.factorize(groups)[0])
            weights = pd.DataFrame(weights.T).groupby(codes).sum().to_numpy().T
        over = significant(weights) > significant(np.array(cap.trigger))
        if cap.trigger_total:
            return np.asarray(significant((weights * over).sum(axis=1)) > significant(np.array(cap.trigger_total)))
        return np.asarray(over.any(axis=1))

    def _capped(self, index_market: IndexMarket, day: Day, members: Ints, weights: Floats) -> Floats:
        held = mask_of(members, len(index_market.market.securities.ids))
        evaluator = FormulaEvaluator(context_on(self.rules, index_market, self.results, day, held), day, held, held)
        # A name that has joined since the review can lack what a formula reads, and is then free of it.
        return Constraints(evaluator, members, blanks_pass=True).capped(weights)
