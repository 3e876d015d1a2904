"""The audit log: each act with what it changed, and whatever else has changed a level on record or ended a hold."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import groupby

from index_pipelines.governance.acts import NOT_GIVEN, Act, FoundAct, stored_acts
from index_pipelines.indices.causes import CauseId, CauseKind
from index_pipelines.indices.publication import EffectKind
from index_pipelines.store.queries.audit import StoredEffect, stored_effects
from index_pipelines.store.reader import Reader


def acts_of(reader: Reader, index_id: str | None = None) -> list[Act]:
    """Gives the entries that concern one index or have changed it, or all entries, oldest first."""
    acts = stored_acts(reader)
    by_cause: dict[CauseId, list[FoundAct]] = defaultdict(list)
    for found in acts:
        for cause_id in found.cause_ids:
            by_cause[cause_id].append(found)
    credits: dict[Act, list[StoredEffect]] = {found.act: [] for found in acts}
    for _, effects in groupby(stored_effects(reader), lambda effect: effect.outcome):
        for act, effect in _credited(list(effects), by_cause):
            credits.setdefault(act, []).append(effect)
    entries = [
        _completed(act, (_worded(effect, act) for effect in effects))
        for act, effects in credits.items()
        if index_id is None or act.index_id in (None, index_id) or any(e.index_id == index_id for e in effects)
    ]
    return sorted(entries, key=lambda entry: entry.made_at)


def _credited(
    effects: Sequence[StoredEffect], by_cause: Mapping[CauseId, Sequence[FoundAct]]
) -> Iterator[tuple[Act, StoredEffect]]:
    """Gives the entries behind one restatement, or behind the end of one hold.

    A decision that cannot have moved those levels gets no credit, unless nothing else can have either.
    """
    named = [(effect, _acts_behind(effect, by_cause.get(effect.cause_id, ()))) for effect in effects]
    is_explained = any(
        not acts or any(found.can_have(effect) for found in acts)
        for effect, acts in named
        if effect.cause_id.kind is not CauseKind.APPROVAL
    )
    for effect, acts in named:
        yield from ((found.act, effect) for found in acts if found.can_have(effect) or not is_explained)
        if not acts and effect.on_record:
            # A cause that is no act, such as a load, gets an entry of its own at the run that took it up.
            kind = effect.cause_id.kind.value
            yield Act(effect.made_at, kind, effect.index_id, effect.cause, NOT_GIVEN, NOT_GIVEN), effect


def _acts_behind(effect: StoredEffect, candidates: Sequence[FoundAct]) -> list[FoundAct]:
    """Picks the latest acts before an effect, among those with its cause's id. The rows of one file share an id."""
    earlier = [found for found in candidates if found.act.made_at <= effect.made_at]
    latest = [found for found in earlier if found.act.made_at == earlier[-1].act.made_at]
    # One file can hold decisions for several indices. An index that follows one of them is changed by those too.
    return [found for found in latest if found.act.index_id == effect.index_id] or latest


def _worded(effect: StoredEffect, act: Act) -> str:
    if effect.kind is EffectKind.RELEASED:
        return f"released {effect.subject}" + ("" if act.index_id == effect.index_id else f" of {effect.index_id}")
    others = ", with other changes" if effect.cause_count > 1 else ""
    return f"{effect.levels_restated:,} levels of {effect.index_id} restated, from {effect.first_restated}{others}"


def _completed(act: Act, effects: Iterable[str]) -> Act:
    # An acceptance says what it releases before any run has taken it up.
    new = [text for text in dict.fromkeys(effects) if text not in act.changed]
    return replace(act, changed="; ".join(filter(None, [act.changed, *new])) or "no published level")
