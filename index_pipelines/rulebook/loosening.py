"""Tells whether an edit of a rulebook lets anything be published that its earlier rules would have stopped."""

import math

from index_pipelines.rulebook.model import IndexRules
from index_pipelines.rulebook.operating import Corrections

# Every other limit of the data checks flags less when it is raised.
_FLAGS_LESS_WHEN_LOWERED = {"scale_tolerance", "split_tolerance", "news_trading", "twin_days"}
_POLICIES_FROM_STRICTEST = ("approval", "limited", "restate")


def loosened_fields(old: IndexRules, new: IndexRules) -> list[str]:
    """Lists the fields of `[corrections]` and `[checks]` that the new rules set more loosely, by dotted name."""
    loosened = [f"corrections.{name}" for name in _loosened_corrections(old.corrections, new.corrections)]
    if not old.holds_publication:
        return loosened
    if not new.holds_publication:
        return [*loosened, "checks.hold_publication"]
    before, after = (rules.model_dump(include={"checks"}).get("checks", {}) for rules in (old, new))
    for name in (name for name in before if name in after and name != "hold_publication"):
        if after[name] < before[name] if name in _FLAGS_LESS_WHEN_LOWERED else after[name] > before[name]:
            loosened.append(f"checks.{name}")
    return loosened


def _loosened_corrections(old: Corrections, new: Corrections) -> list[str]:
    if old.policy == "restate":
        return []
    days = [-1 if rules.within_days is None else rules.within_days for rules in (old, new)]
    sizes = [math.inf if rules.above_bp is None else rules.above_bp for rules in (old, new)]
    is_looser = {
        "policy": _POLICIES_FROM_STRICTEST.index(new.policy) > _POLICIES_FROM_STRICTEST.index(old.policy),
        "within_days": days[1] > days[0],
        "above_bp": sizes[1] < sizes[0],
    }
    return [name for name, looser in is_looser.items() if looser]
