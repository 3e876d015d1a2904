"""The two searches for the cause of a break: among an index's events and closes, or among a strategy's terms."""

from typing import cast

import numpy as np

from index_pipelines.analytics.reconciliation.break_window import BreakWindow, unexplained
from index_pipelines.analytics.reconciliation.breaks import BreakSearch
from index_pipelines.analytics.reconciliation.diagnosis import Diagnosis, diagnose
from index_pipelines.analytics.reconciliation.scenario import Scenario
from index_pipelines.analytics.reconciliation.strategy_terms import other_terms
from index_pipelines.errors import DataError
from index_pipelines.indices.history import History
from index_pipelines.rulebook.strategy_model import StrategyRulebook

# Each diagnosis calculates many scenarios, so only this many breaks get one.
_MOST_DIAGNOSED = 25


class SearchAmongTerms(BreakSearch):
    """Tries other terms for a strategy index. Other terms would move every level, so only the first break is tried."""

    def _causes(self, row: int, length: int | None, earlier_breaks: int) -> Diagnosis:
        rulebook = cast(StrategyRulebook, self._history.rulebook)
        causes = [] if earlier_breaks else other_terms(self._history, rulebook, self._variant, self._theirs, row)
        return Diagnosis(causes, False, None)


class SearchAmongMembers(BreakSearch):
    """Tries other events, closes and members around each break, for an index of securities."""

    _baseline: tuple[Scenario, History] | None = None
    """The scenario that the trials start from, with its history. It includes the causes that have been adopted."""

    def _causes(self, row: int, length: int | None, earlier_breaks: int) -> Diagnosis:
        if earlier_breaks >= _MOST_DIAGNOSED:
            return Diagnosis([], False, None)
        if self._baseline is None:
            scenario = Scenario.of(self._history, self._variant)
            self._baseline = (scenario, scenario.history())
        scenario, history = self._baseline
        # The gap is taken from the baseline's levels, because our stored levels can hold an error that was never
        # restated.
        gap = np.log(self._theirs / history.level_rows()["level"].to_numpy())
        return diagnose(BreakWindow(scenario, history, gap, self._noise, row), length)

    def _adopt_scenario(self, scenario: Scenario | None) -> None:
        """Makes a scenario the baseline for later breaks, provided that it fits the whole history better."""
        if scenario is None:
            return
        try:
            history = scenario.history()
        except DataError:
            return
        gap = np.log(self._theirs / history.level_rows()["level"].to_numpy())
        if unexplained(gap, self._noise) < unexplained(self._gap, self._noise):
            self._baseline = (scenario, history)
            self._gap = gap
