"""Which edits an index on record can take, and the amendment to write for one that it cannot."""

import datetime as dt
from typing import Any

import tomli_w

from index_pipelines.rulebook.merging import Fields, overlaid
from index_pipelines.rulebook.model import KINDS, IndexRules
from index_pipelines.rulebook.operating import Amendment
from index_pipelines.rulebook.treatments import Treatment

# These change no member, weight or level. Amendments are looked at one by one.
_FREE = {"name", "assumptions", "corrections", "close", "intraday", "checks", "amendments"}
_NO_RESULTS = _FREE - {"checks"}
# To these, more can be added.
_LISTS = ("variants", "extra_currencies")


def why_refused(old: IndexRules, new: IndexRules, past: dt.date) -> str | None:
    """Why an edit would change the days up to `past`, and what to do instead. None if it would not."""
    before, after = (rules.model_dump(exclude_none=True, exclude=_FREE) for rules in (old, new))
    for terms in (table for fields in (before, after) for name, table in fields.items() if name in KINDS):
        terms["rate_changes"] = [change for change in terms.get("rate_changes", ()) if change["effective"] < past]
    free = {name for name in _LISTS if set(before.get(name, ())) <= set(after.get(name, ()))}
    free |= set() if old.reads_live_date else {"live_date"}
    # As text, since the order of screens and caps matters.
    edited = [name for name in before | after if name not in free and repr(before.get(name)) != repr(after.get(name))]
    first_free = past + dt.timedelta(days=1 if past.weekday() < 4 else 7 - past.weekday())
    opening = f"{old.id} is on record, and an edit of its file, or of one that it extends, would change its past"
    amendable = (
        set(Amendment.model_fields) if all("amendments" in type(rules).model_fields for rules in (old, new)) else set()
    )
    if lasting := [name for name in edited if name not in amendable]:
        return (
            f"{opening}: {', '.join(lasting)}. No amendment can change that. Put it back, or register the new rules "
            "under another id, and retire this one."
        )
    if edited:
        return (
            f"{opening}: {', '.join(edited)}. Put that back, and add this amendment instead. The earliest day for it "
            f"is filled in.\n\n{_amendment({name: (before.get(name), after.get(name)) for name in edited}, first_free)}"
        )
    was, now = ([a for a in rules.dated_changes if a.effective <= past] for rules in (old, new))
    for amendment in (a for a in (*was, *now) if a not in was or a not in now):
        remedy = "Put it back as it was, and add another" if amendment in was else "Give it a later day, in its"
        return (
            f"{opening}: the amendment of {amendment.effective}, as the levels and fixed reviews reach {past}. "
            f"{remedy} [[amendments]] table, with effective = {first_free} or later."
        )
    return None


def fields_with_results(old: IndexRules, new: IndexRules) -> list[str]:
    """Lists the top-level fields that an edit changes and that can change a result, but amendments."""
    before, after = old.model_dump(exclude=_NO_RESULTS), new.model_dump(exclude=_NO_RESULTS)
    for rules, dumped in ((old, before), (new, after)):
        dumped.setdefault("checks", {})["hold_publication"] = rules.holds_publication
    # As text, since the order of screens and caps matters.
    return [name for name in before | after if repr(before.get(name)) != repr(after.get(name))]


def changed_fields(old: IndexRules, new: IndexRules) -> list[str]:
    """Describes each field that an edit changes, as in `corrections.policy: approval to restate`, but amendments."""
    before, after = (
        _flat(rules.model_dump(mode="json", exclude_none=True, exclude={"amendments"})) for rules in (old, new)
    )
    shown = [{name: value for name, value in fields.items() if value != ""} for fields in (before, after)]
    changed = [
        f"{name}: {shown[0].get(name, 'unset')} to {shown[1].get(name, 'unset')}"
        for name in before | after
        if before.get(name) != after.get(name)
    ]
    return changed or ["the order of its screens or caps"] * (list(before) != list(after))


def _flat(fields: Fields, place: str = "") -> Fields:
    flat: Fields = {}
    for name, value in fields.items():
        flat |= _flat(value, f"{place}{name}.") if isinstance(value, dict) else {f"{place}{name}": value}
    return flat


def _amendment(edits: dict[str, tuple[Any, Any]], effective: dt.date) -> str:
    tables: Fields = {}
    removed: list[str] = []
    for name, (old, new) in edits.items():
        if name == "treatment":
            defaults = Treatment.model_validate(new["preset"]).model_dump()
            tables[name] = {key: value for key, value in new.items() if key == "preset" or defaults.get(key) != value}
            continue
        changed, dropped = _difference({name: old} if old is not None else {}, {name: new} if new is not None else {})
        result = overlaid({name: old}, changed | {"remove": dropped}).get(name)
        # Laying one table over another keeps the old order, so a new order needs the whole table.
        if name in ("screens", "caps") and list(result or ()) != list(new):
            changed, dropped = {name: new}, [name]
        tables, removed = tables | changed, removed + dropped
    heading = {"effective": effective, "reason": "Why the rules change", "author": "Who decided"}
    text = tomli_w.dumps({"amendments": heading | ({"remove": removed} if removed else {}) | tables})
    return text.replace("[amendments]", "[[amendments]]", 1).rstrip()


def _difference(old: Fields, new: Fields, place: str = "") -> tuple[Fields, list[str]]:
    """The fields that `new` sets otherwise, and the dotted names of those that it lacks."""
    changed: Fields = {}
    dropped = [f"{place}{name}" for name in old if name not in new]
    for name, value in new.items():
        if isinstance(value, dict) and isinstance(old.get(name), dict) and "day" not in value:
            inner, lacking = _difference(old[name], value, f"{place}{name}.")
            changed |= {name: inner} if inner else {}
            dropped += lacking
        elif value != old.get(name):
            changed[name] = value
    return changed, dropped
