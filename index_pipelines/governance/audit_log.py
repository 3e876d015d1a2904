"""The audit log: each act with what it changed, and whatever else has changed a level on record or ended a hold.

The gate stores the cause of each restatement and of each ended hold in `effects`. `acts_of` matches those causes to the
acts that `acts.py` reads, for the `acts` command and for Dagster's view of the acts.
"""

import datetime as dt
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import groupby

from index_pipelines.governance.acts import NOT_GIVEN, Act, StoredAct, stored_acts
from index_pipelines.indices.causes import CauseId, CauseKind
from index_pipelines.indices.publication import EffectKind
from index_pipelines.store.origin import Origin
from index_pipelines.store.queries.audit import StoredEffect, stored_effects
from index_pipelines.store.reader import Reader
from index_pipelines.store.seals import origins
from index_pipelines.wording import count_of


def acts_of(reader: Reader, index_id: str | None = None) -> list[Act]:
    """Returns the entries that concern one index or have changed it, or all entries, oldest first."""
    acts = stored_acts(reader)
    origin_at = origins(reader)
    by_cause: dict[CauseId, list[StoredAct]] = defaultdict(list)
    for stored_act in acts:
        for cause_id in stored_act.cause_ids:
            by_cause[cause_id].append(stored_act)
    effects_by_act: dict[Act, list[StoredEffect]] = {stored_act.act: [] for stored_act in acts}
    for _, effects in groupby(stored_effects(reader), lambda effect: effect.outcome):
        for act, effect in _pair_with_acts(list(effects), by_cause, origin_at):
            effects_by_act.setdefault(act, []).append(effect)
    entries = []
    for act, act_effects in effects_by_act.items():
        concerns_index = index_id is None or act.index_id in (None, index_id)
        if concerns_index or any(effect.index_id == index_id for effect in act_effects):
            entries.append(_with_effects(act, [_describe_effect(effect, act) for effect in act_effects]))
    return sorted(entries, key=lambda entry: entry.made_at)


def _pair_with_acts(
    effects: Sequence[StoredEffect],
    by_cause: Mapping[CauseId, Sequence[StoredAct]],
    origin_at: Mapping[dt.datetime, Origin],
) -> Iterator[tuple[Act, StoredEffect]]:
    """Pairs the effects of one restatement, or of the end of one hold, with the entries that caused them.

    An act that cannot have moved those levels gets no credit, unless no other cause can have moved them either.
    """
    acts_by_effect = [(effect, _acts_behind(effect, by_cause.get(effect.cause_id, ()))) for effect in effects]
    is_explained = any(
        not acts or any(stored_act.can_have_caused(effect) for stored_act in acts)
        for effect, acts in acts_by_effect
        if effect.cause_id.kind is not CauseKind.APPROVAL
    )
    for effect, acts in acts_by_effect:
        yield from (
            (stored_act.act, effect) for stored_act in acts if stored_act.can_have_caused(effect) or not is_explained
        )
        if not acts and effect.on_record:
            # A cause that is not an act, such as a load, gets an entry of its own at the run that took it up.
            kind = effect.cause_id.kind.value
            loaded_at = effect.cause_id.loaded_at
            origin = origin_at.get(loaded_at) if loaded_at else None
            author = origin.user if origin and origin.user else NOT_GIVEN
            yield (
                Act(effect.made_at, kind, effect.index_id, effect.cause, author, NOT_GIVEN).coming_from(origin),
                effect,
            )


def _acts_behind(effect: StoredEffect, candidates: Sequence[StoredAct]) -> list[StoredAct]:
    """Picks the latest acts before an effect, among those with its cause's id. The rows of one file share an id."""
    earlier = [stored_act for stored_act in candidates if stored_act.act.made_at <= effect.made_at]
    latest = [stored_act for stored_act in earlier if stored_act.act.made_at == earlier[-1].act.made_at]
    # One file can hold decisions for several indices. An index that follows one of them is changed by those too.
    return [stored_act for stored_act in latest if stored_act.act.index_id == effect.index_id] or latest


def _describe_effect(effect: StoredEffect, act: Act) -> str:
    """Describes an effect for the "Changed" column of an act's entry."""
    if effect.kind is EffectKind.RELEASED:
        return f"released {effect.subject}" + ("" if act.index_id == effect.index_id else f" of {effect.index_id}")
    others = ", with other changes" if effect.cause_count > 1 else ""
    levels = count_of(effect.levels_restated or 0, "level")
    return f"{levels} of {effect.index_id} restated, from {effect.first_restated}{others}"


def _with_effects(act: Act, effects: Iterable[str]) -> Act:
    """Returns the act with the descriptions of its effects added to `changed`."""
    # An acceptance says what it releases before any run has taken it up.
    new = [text for text in dict.fromkeys(effects) if text not in act.changed]
    return replace(act, changed="; ".join(filter(None, [act.changed, *new])) or "no published level")
