"""Tells whether an edit of a rulebook lets anything be published that its earlier rules would have stopped."""

import math

from index_pipelines.rulebook.model import IndexRules
from index_pipelines.rulebook.operating import Corrections

# Every other limit of the data checks flags less when it is raised.
_FLAGS_LESS_WHEN_LOWERED = {"scale_tolerance", "split_tolerance", "news_trading", "twin_days", "min_coverage"}
_POLICIES_FROM_STRICTEST = ("approval", "limited", "restate")


def loosened_fields(old: IndexRules, new: IndexRules) -> list[str]:
    """Lists the fields of `[corrections]` and `[checks]` that the new rules set more loosely, by dotted name."""
    loosened = [f"corrections.{name}" for name in _loosened_corrections(old.corrections, new.corrections)]
    if not old.holds_publication:
        return loosened
    if not new.holds_publication:
        return [*loosened, "checks.hold_publication"]
    before = old.model_dump(include={"checks"}).get("checks", {})
    after = new.model_dump(include={"checks"}).get("checks", {})
    for name in before:
        if name not in after or name == "hold_publication":
            continue
        is_looser = after[name] < before[name] if name in _FLAGS_LESS_WHEN_LOWERED else after[name] > before[name]
        if is_looser:
            loosened.append(f"checks.{name}")
    return loosened


def _loosened_corrections(old: Corrections, new: Corrections) -> list[str]:
    """Lists the fields by which the new correction policy restates more levels without approval than the old one."""
    if old.policy == "restate":
        return []
    # An unset limit lets no restatement through, so it counts as the strictest value.
    old_days = -1 if old.within_days is None else old.within_days
    new_days = -1 if new.within_days is None else new.within_days
    old_bp = math.inf if old.above_bp is None else old.above_bp
    new_bp = math.inf if new.above_bp is None else new.above_bp
    is_looser = {
        "policy": _POLICIES_FROM_STRICTEST.index(new.policy) > _POLICIES_FROM_STRICTEST.index(old.policy),
        "within_days": new_days > old_days,
        "above_bp": new_bp < old_bp,
    }
    return [name for name, looser in is_looser.items() if looser]
