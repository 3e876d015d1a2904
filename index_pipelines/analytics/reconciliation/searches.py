"""Where to look for the cause of a break: among an index's events and closes, or among a strategy's terms."""

from typing import cast

import numpy as np

from index_pipelines.analytics.reconciliation.break_window import BreakWindow, unexplained
from index_pipelines.analytics.reconciliation.breaks import BreakSearch
from index_pipelines.analytics.reconciliation.diagnosis import Diagnosis, diagnose
from index_pipelines.analytics.reconciliation.scenario import Scenario
from index_pipelines.analytics.reconciliation.strategy_terms import other_terms
from index_pipelines.errors import DataError
from index_pipelines.indices.history import History
from index_pipelines.rulebook.model import StrategyRulebook

_MOST_DIAGNOSED = 25


class SearchAmongTerms(BreakSearch):
    """Tries other terms for a strategy index. They would move every level, so only the first break is tried."""

    def _causes(self, at: int, length: int | None, earlier: int) -> Diagnosis:
        rulebook = cast(StrategyRulebook, self._source.rulebook)
        causes = [] if earlier else other_terms(self._source, rulebook, self._variant, self._theirs)
        return Diagnosis(causes, False, None)


class SearchAmongMembers(BreakSearch):
    """Tries other events, closes and members around each break, for an index of securities."""

    _state: tuple[Scenario, History] | None = None

    def _causes(self, at: int, length: int | None, earlier: int) -> Diagnosis:
        if earlier >= _MOST_DIAGNOSED:
            return Diagnosis([], False, None)
        if self._state is None:
            scenario = Scenario.of(self._source, self._variant)
            self._state = scenario, scenario.history()
        # Against the levels that the trials start from, which a correction left standing is not part of.
        gap = np.log(self._theirs / self._state[1].level_rows()["level"].to_numpy())
        return diagnose(BreakWindow(*self._state, gap, self._noise, at), length)

    def _mend(self, scenario: Scenario | None) -> None:
        try:
            history = scenario.history() if scenario else None
        except DataError:
            return
        if scenario and history:
            gap = np.log(self._theirs / history.level_rows()["level"].to_numpy())
            if unexplained(gap, self._noise) < unexplained(self._gap, self._noise):
                self._state, self._gap = (scenario, history), gap
