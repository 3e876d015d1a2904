"""The steps of each kind of index, in order."""

from collections.abc import Sequence
from typing import Any

from index_pipelines.kinds.equity.levels import Levels
from index_pipelines.kinds.equity.reviews import Calendar, Universe, Weights
from index_pipelines.kinds.step import Step
from index_pipelines.kinds.strategy.levels import StrategyLevels
from index_pipelines.rulebook.model import AnyRulebook, Rulebook, StrategyRulebook

_KINDS: dict[type[AnyRulebook], Sequence[Step[Any]]] = {
    Rulebook: (Calendar(), Universe(), Weights(), Levels()),
    StrategyRulebook: (StrategyLevels(),),
}


def steps_of(rulebook: AnyRulebook) -> dict[str, Step[Any]]:
    """An index's steps by name."""
    return {step.name: step for step in _KINDS[type(rulebook)]}
