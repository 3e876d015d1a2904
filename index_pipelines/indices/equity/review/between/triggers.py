"""Applies an index's caps again when a close breaches the trigger of one of them."""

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
    """The timeline's watch, which checks a portfolio's closes against the caps' triggers.

    `implemented` has the reviews' implementation dates. Securities are grouped as they were at the latest review.
    """

    rules: Rulebook
    results: Results
    implemented: Days
    exception_log: ExceptionLog

    def __call__(self, portfolio: Portfolio, first: int, last: int) -> int | None:
        """Applies the caps after the first breach among the closes from the row `first` to the row before `last`.

        Returns the row of that close, or None if there is no breach.
        """
        grid = portfolio.grid
        held_columns = np.flatnonzero(portfolio.shares)
        values = grid.value[first:last, held_columns] * portfolio.shares[held_columns]
        with np.errstate(invalid="ignore"):
            weights = values / values.sum(axis=1, keepdims=True)
        review_date = self.implemented[max(self.implemented.searchsorted(grid.days[first]) - 1, 0)]
        snapshot = snapshot_of(grid.index_market, review_date)
        caps = {name: cap for name, cap in self.rules.caps.items() if cap.trigger}
        breaches_by_cap = {
            name: self._find_breaches(cap, weights, grid.securities[held_columns], snapshot)
            for name, cap in caps.items()
        }
        breach_offsets = np.flatnonzero(np.any(list(breaches_by_cap.values()), axis=0))
        if not len(breach_offsets):
            return None

        offset = int(breach_offsets[0])
        row = first + offset
        day = grid.days[row]
        cap_names = [f"caps.{name}" for name in caps if breaches_by_cap[name][offset]]
        # A security that leaves at zero that evening has no weight, and takes no part in the capping.
        has_value = weights[offset] > 0
        columns = held_columns[has_value]
        uncapped = weights[offset][has_value]
        try:
            capped = self._capped_weights(grid.index_market, day, grid.securities[columns], uncapped)
        except DataError as error:
            raise DayError(f"the close of {day} sets off {cap_names[0]}, but {error}", grid.date(row + 1)) from None
        detail = (
            f"The close of {day} breached the trigger of {' and '.join(cap_names)}, so the caps were applied again."
        )
        self.exception_log.add(grid.days[row + 1], None, "capping", detail)
        # The capping factors change with the shares, so that a weekly update does not undo the cut.
        scale = np.ones(len(grid.securities))
        scale[columns] = capped / uncapped
        portfolio.trade(row + 1, "capping", portfolio.shares * scale, portfolio.capping * scale)
        return int(row)

    def _find_breaches(self, cap: Cap, weights: Floats, members: Ints, snapshot: Snapshot) -> Mask:
        """Says which closes breach a cap's trigger. `weights` has a row for each close and a column for each member."""
        if cap.per:
            groups = snapshot.group(cap.per)[members]
            # A security that has been listed since the review has no group, so it counts as a group by itself.
            codes = np.where(pd.isna(groups), -1 - members, pd.factorize(groups)[0])
            weights = pd.DataFrame(weights.T).groupby(codes).sum().to_numpy().T
        is_over = significant(weights) > significant(np.array(cap.trigger))
        if cap.trigger_total:
            return np.asarray(significant((weights * is_over).sum(axis=1)) > significant(np.array(cap.trigger_total)))
        return np.asarray(is_over.any(axis=1))

    def _capped_weights(self, index_market: IndexMarket, day: Day, members: Ints, weights: Floats) -> Floats:
        """Returns the members' weights under all the caps, with any formulas evaluated on the data of `day`."""
        is_member = mask_of(members, len(index_market.market.securities.ids))
        context = context_on(self.rules, index_market, self.results, day, is_member)
        evaluator = FormulaEvaluator(context, day, eligible=is_member, chosen=is_member)
        # A security that has joined since the review can lack what a formula reads. That formula then does not bind it.
        return Constraints(evaluator, members, blanks_pass=True).capped(weights)
