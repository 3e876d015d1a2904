"""The audit log: each act with what it changed, and whatever else has changed a level on record or ended a hold."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace

from index_pipelines.governance.acts import NOT_GIVEN, Act, FoundAct, stored_acts
from index_pipelines.indices.causes import CauseId
from index_pipelines.indices.publication import EffectKind
from index_pipelines.store.queries.audit import StoredEffect, stored_effects
from index_pipelines.store.reader import Reader


def acts_of(reader: Reader, index_id: str | None = None) -> list[Act]:
    """Gives the entries on one index, or on all, oldest first."""
    acts = stored_acts(reader)
    by_cause: dict[CauseId, list[FoundAct]] = defaultdict(list)
    for found in acts:
        for cause_id in found.cause_ids:
            by_cause[cause_id].append(found)
    # A cause that is no act, such as a load, gets an entry of its own at the run that took it up.
    effects_of: dict[Act, list[str]] = {found.act: [] for found in acts}
    for effect in stored_effects(reader):
        credited = _credited(by_cause[effect.cause_id], effect)
        if not by_cause[effect.cause_id] and effect.on_record:
            kind = effect.cause_id.kind.value
            credited = [Act(effect.made_at, kind, effect.index_id, effect.cause, NOT_GIVEN, NOT_GIVEN)]
        for act in credited:
            effects_of.setdefault(act, []).append(_worded(effect, act))
    entries = [_completed(act, texts) for act, texts in effects_of.items()]
    shown = [entry for entry in entries if index_id is None or entry.index_id in (None, index_id)]
    return sorted(shown, key=lambda entry: entry.made_at)


def _credited(candidates: Sequence[FoundAct], effect: StoredEffect) -> list[Act]:
    """Picks the acts behind an effect, among those with its cause's id: the latest before it.

    The rows of one file of decisions share an id. Those that cannot have moved a level get no credit for the others.
    """
    earlier = [found for found in candidates if found.act.made_at <= effect.made_at]
    latest = [found for found in earlier if found.act.made_at == earlier[-1].act.made_at]
    # One file can hold decisions for several indices. An index that follows one of them is changed by those too.
    latest = [found for found in latest if found.act.index_id == effect.index_id] or latest
    able = [found.act for found in latest if found.can_move_levels or effect.kind is EffectKind.RELEASED]
    return able or [found.act for found in latest if effect.cause_count == 1]


def _worded(effect: StoredEffect, act: Act) -> str:
    if effect.kind is EffectKind.RELEASED:
        return f"released {effect.subject}" + ("" if act.index_id == effect.index_id else f" of {effect.index_id}")
    others = ", with other changes" if effect.cause_count > 1 else ""
    return f"{effect.levels_restated:,} levels of {effect.index_id} restated, from {effect.first_restated}{others}"


def _completed(act: Act, effects: Iterable[str]) -> Act:
    # An acceptance says what it releases before any run has taken it up.
    new = [text for text in dict.fromkeys(effects) if text not in act.changed]
    return replace(act, changed="; ".join(filter(None, [act.changed, *new])) or "no published level")
