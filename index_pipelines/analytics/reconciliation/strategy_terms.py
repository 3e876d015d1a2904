"""Why a strategy index differs from a published one: the terms on which owners most often differ."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from index_pipelines.analytics.reconciliation.diagnosis import Cause
from index_pipelines.errors import DataError
from index_pipelines.indices.history import History
from index_pipelines.indices.strategy.feed import Feed
from index_pipelines.indices.strategy.levels import strategy_tables
from index_pipelines.market.arrays import Floats, as_day
from index_pipelines.rulebook.model import StrategyRulebook

_USUAL: dict[str, tuple[Any, ...]] = {
    "day_count": (360, 365),
    "lag_days": (1, 2, 3),
    "excess_return": (True, False),
    "fixing_lag_days": (0, 1),
    "reset": ("daily", "monthly", "quarterly"),
    "reset_months": ((12,), (3, 6, 9, 12)),
}


def other_terms(history: History, rulebook: StrategyRulebook, variant: str, theirs: Floats) -> list[Cause]:
    """The changes that take away most of the gap over the whole history, best first."""
    ours, causes = history.level_rows(variant)["level"], []
    whole = np.nanmean(np.abs(ours.to_numpy() / theirs - 1))
    for text, own, changes in _trials(rulebook, variant):
        rules: dict[str, Any] = rulebook.model_dump(exclude_none=True, exclude={"record_from", "checks"}) | {
            "variants": [own]
        }
        rules[rulebook.kind] |= changes
        with suppress(DataError, ValueError):
            feed = Feed(
                StrategyRulebook.model_validate(rules), history.market(), history.followed, as_day(history.days[-1])
            )
            levels = strategy_tables(feed)["levels"].set_index("date")["level"].reindex(ours.index)
            if (removes := 1 - np.nanmean(np.abs(levels.to_numpy() / theirs - 1)) / whole) > 0.5:
                causes.append(Cause("terms" if changes else "variant", text, None, float(removes)))
    return sorted(causes, key=lambda cause: -cause.removes)


def _trials(rulebook: StrategyRulebook, variant: str) -> Iterator[tuple[str, str, dict[str, Any]]]:
    given, usual = rulebook.terms.model_dump(), dict(_USUAL)
    if rulebook.leverage:
        usual["rate_multiple"] = (0.0, 1.0, 1 - rulebook.leverage.factor, -rulebook.leverage.factor)
    for name in usual.keys() & given.keys():
        for value in (value for value in dict.fromkeys(usual[name]) if value != given[name]):
            shown = (
                list(value)
                if isinstance(value, tuple)
                else f"{value:g}"
                if isinstance(value, float)
                else str(value).lower()
            )
            yield f"they have {rulebook.kind}.{name} = {shown}", variant, {name: value}
    for other in (other for other in ("price", "gross", "net") if other != variant):
        yield f"they follow the {other} levels", other, {}
