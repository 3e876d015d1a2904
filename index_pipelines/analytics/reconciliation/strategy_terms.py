"""Explains why a strategy index differs from a published series, by trying the terms on which owners often differ."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from index_pipelines.analytics.reconciliation.diagnosis import Cause
from index_pipelines.errors import DataError
from index_pipelines.indices.history import History
from index_pipelines.indices.strategy.data import StrategyData
from index_pipelines.indices.strategy.levels import strategy_table_builders
from index_pipelines.market.arrays import Floats, as_day
from index_pipelines.market.decisions import DecisionKind
from index_pipelines.market.market import Market
from index_pipelines.rulebook.section import VARIANTS
from index_pipelines.rulebook.strategy_model import StrategyRulebook

_USUAL_VALUES: dict[str, tuple[Any, ...]] = {
    "day_count": (360, 365),
    "lag_days": (0, 1, 2, 3),
    "excess_return": (True, False),
    "fixing_lag_days": (0, 1),
    "rate_type": ("simple", "discount"),
    "roll_days": ((1, 5), (5, 9), (6, 10)),
    "reset": ("daily", "monthly", "quarterly"),
    "reset_months": ((12,), (3, 6, 9, 12)),
}
# A change is listed as a cause only if it removes more than this fraction of the mean gap.
_LEAST_REMOVED = 0.5


def other_terms(history: History, rulebook: StrategyRulebook, variant: str, theirs: Floats, row: int) -> list[Cause]:
    """Returns the changes of terms or variant that remove most of the gap over the whole history, best first.

    `row` is the position of the first break. For futures, a deferral of the roll just before it is tried too.
    """
    ours = history.level_rows(variant)["level"]
    mean_gap = np.nanmean(np.abs(ours.to_numpy() / theirs - 1))
    causes = []

    def attempt(kind: str, text: str, trial_variant: str, changes: dict[str, Any], market: Market) -> None:
        fields: dict[str, Any] = rulebook.model_dump(exclude_none=True, exclude={"record_from", "checks"})
        fields["variants"] = [trial_variant]
        fields[rulebook.kind] |= changes
        with suppress(DataError, ValueError):
            data = StrategyData(
                StrategyRulebook.model_validate(fields), market, history.followed, as_day(history.days[-1])
            )
            levels = strategy_table_builders(data)["levels"]().set_index("date")["level"].reindex(ours.index)
            removes = 1 - np.nanmean(np.abs(levels.to_numpy() / theirs - 1)) / mean_gap
            if removes > _LEAST_REMOVED:
                causes.append(Cause(kind, text, None, float(removes)))

    market = history.market()
    for text, trial_variant, changes in _changes_to_try(rulebook, variant):
        attempt("terms" if changes else "variant", text, trial_variant, changes, market)
    if rulebook.futures and row:
        # The contracts that are held after one close first move the next day's level.
        day = ours.index[row - 1]
        attempt(
            "roll_deferred",
            f"they deferred the roll of {day:%d %b %Y}",
            variant,
            {},
            _deferring(market, rulebook.id, day),
        )
    return sorted(causes, key=lambda cause: -cause.removes)


def _deferring(market: Market, index_id: str, day: pd.Timestamp) -> Market:
    """Returns a copy of a market in which an index's roll of one day is deferred."""
    row = {"index_id": index_id, "action": DecisionKind.DEFER_ROLL, "valid_from": day, "valid_to": day}
    disruptions = pd.DataFrame(
        [*market.table("disruptions").to_dict("records"), row | {"reason": "", "author": "", "status": None}]
    )
    return Market(lambda name: disruptions if name == "disruptions" else market.table(name))


def _changes_to_try(rulebook: StrategyRulebook, variant: str) -> Iterator[tuple[str, str, dict[str, Any]]]:
    """Yields each trial's description, the variant to calculate, and the terms that it changes."""
    our_terms = rulebook.terms.model_dump()
    usual_values = dict(_USUAL_VALUES)
    if rulebook.leverage:
        usual_values["rate_multiple"] = (0.0, 1.0, 1 - rulebook.leverage.factor, -rulebook.leverage.factor)
    for name in sorted(usual_values.keys() & our_terms.keys()):
        for value in dict.fromkeys(usual_values[name]):
            if value != our_terms[name]:
                yield f"they have {rulebook.kind}.{name} = {_format_term(value)}", variant, {name: value}
    for other_variant in VARIANTS:
        if other_variant != variant:
            yield f"they follow the {other_variant} levels", other_variant, {}


def _format_term(value: Any) -> str:
    """Returns a term's value much as a rulebook would write it, such as `[3, 6, 9, 12]` or `true`."""
    if isinstance(value, tuple):
        return str(list(value))
    if isinstance(value, float):
        return f"{value:g}"
    return str(value).lower()
