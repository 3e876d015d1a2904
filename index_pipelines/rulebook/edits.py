"""Decides which edits the rulebook of an index on record may take, and drafts the amendment for a refused edit."""

import datetime as dt
from typing import Any

import tomli_w

from index_pipelines.rulebook.merging import Fields, overlaid
from index_pipelines.rulebook.model import IndexRules
from index_pipelines.rulebook.operating import Amendment
from index_pipelines.rulebook.strategy_model import KINDS
from index_pipelines.rulebook.treatments import Treatment

# These fields change no member, weight or level. Amendments can, but they are compared one by one.
_FREELY_EDITABLE = {
    *("name", "assumptions", "owner", "tickers", "isins", "notice_days", "published_decimals"),
    *("corrections", "close", "intraday", "checks", "amendments"),
}
# The data checks change no level, but the flags that they raise are results too.
_WITHOUT_RESULTS = _FREELY_EDITABLE - {"checks"}
# An index on record may add to these lists, but not take from them.
_EXTENSIBLE_LISTS = ("variants", "extra_currencies", "segments")
_FRIDAY = 4


def why_refused(old: IndexRules, new: IndexRules, past: dt.date) -> str | None:
    """Returns a message that says why an edit would change the record, and what to do instead, or else None.

    `past` is the last day that the published levels and the fixed reviews reach.
    """
    before = _fields_that_govern_the_past(old, past)
    after = _fields_that_govern_the_past(new, past)
    harmless = {
        name for name in _EXTENSIBLE_LISTS if all(entry in after.get(name, ()) for entry in before.get(name, ()))
    }
    if not old.reads_live_date:
        harmless.add("live_date")
    edited = [name for name in _differing_fields(before, after) if name not in harmless]
    next_weekday = past + dt.timedelta(days=1 if past.weekday() < _FRIDAY else 7 - past.weekday())
    opening = f"{old.id} is on record, and an edit of its file, or of one that it extends, would change its past"

    takes_amendments = all("amendments" in type(rules).model_fields for rules in (old, new))
    amendable = set(Amendment.model_fields) if takes_amendments else set()
    not_amendable = [name for name in edited if name not in amendable]
    if not_amendable:
        return (
            f"{opening}: {', '.join(not_amendable)}. No amendment can change that. Put it back, or register the new "
            "rules under another id, and retire this one."
        )
    if edited:
        edits = {name: (before.get(name), after.get(name)) for name in edited}
        return (
            f"{opening}: {', '.join(edited)}. Put that back, and add this amendment instead. The earliest day for it "
            f"is filled in.\n\n{_amendment_as_toml(edits, next_weekday)}"
        )

    old_amendments = [amendment for amendment in old.dated_changes if amendment.effective <= past]
    new_amendments = [amendment for amendment in new.dated_changes if amendment.effective <= past]
    for amendment in old_amendments + new_amendments:
        if amendment in old_amendments and amendment in new_amendments:
            continue
        if amendment in old_amendments:
            remedy = "Put it back as it was, and add another"
        else:
            remedy = "Give it a later day, in its"
        return (
            f"{opening}: the amendment of {amendment.effective}, as the levels and fixed reviews reach {past}. "
            f"{remedy} [[amendments]] table, with effective = {next_weekday} or later."
        )
    return None


def _fields_that_govern_the_past(rules: IndexRules, past: dt.date) -> Fields:
    """Dumps a rulebook without its freely editable fields, and without any change of rate from `past` onwards."""
    fields = rules.model_dump(exclude_none=True, exclude=_FREELY_EDITABLE)
    for name, terms in fields.items():
        if name in KINDS:
            terms["rate_changes"] = [change for change in terms.get("rate_changes", ()) if change["effective"] < past]
    for table in fields.get("segments", ()):
        table.pop("name", None)
    return fields


def _differing_fields(before: Fields, after: Fields) -> list[str]:
    """Lists the top-level fields in which two dumped rulebooks differ."""
    # The values are compared as text, because the order of screens and caps matters and `==` would ignore it.
    return [name for name in before | after if repr(before.get(name)) != repr(after.get(name))]


def fields_with_results(old: IndexRules, new: IndexRules) -> list[str]:
    """Lists the top-level fields that an edit changes and that can change a result. Amendments are left out."""
    before = old.model_dump(exclude=_WITHOUT_RESULTS)
    after = new.model_dump(exclude=_WITHOUT_RESULTS)
    for rules, dumped in ((old, before), (new, after)):
        dumped.setdefault("checks", {})["hold_publication"] = rules.holds_publication
    return _differing_fields(before, after)


def changed_fields(old: IndexRules, new: IndexRules) -> list[str]:
    """Describes each field that an edit changes, as in `corrections.policy: approval to restate`.

    Amendments are left out.
    """
    before = _flatten(old.model_dump(mode="json", exclude_none=True, exclude={"amendments"}))
    after = _flatten(new.model_dump(mode="json", exclude_none=True, exclude={"amendments"}))
    changes = [
        f"{name}: {_value_or_unset(before, name)} to {_value_or_unset(after, name)}"
        for name in before | after
        if before.get(name) != after.get(name)
    ]
    if not changes and list(before) != list(after):
        return ["the order of its screens or caps"]
    return changes


def _value_or_unset(fields: Fields, name: str) -> Any:
    """Returns a field's value, or the word "unset" if the field is absent or is empty text."""
    value = fields.get(name, "")
    return "unset" if value == "" else value


def _flatten(fields: Fields, prefix: str = "") -> Fields:
    """Turns nested tables into one table with dotted names, such as `corrections.policy`."""
    flat: Fields = {}
    for name, value in fields.items():
        if isinstance(value, dict):
            flat |= _flatten(value, f"{prefix}{name}.")
        else:
            flat[f"{prefix}{name}"] = value
    return flat


def _amendment_as_toml(edits: dict[str, tuple[Any, Any]], effective: dt.date) -> str:
    """Returns the `[[amendments]]` table that makes some edits. `edits` has each field's old and new value."""
    tables: Fields = {}
    removed: list[str] = []
    for name, (old, new) in edits.items():
        if name == "treatment":
            defaults = Treatment.model_validate(new["preset"]).model_dump()
            tables[name] = {key: value for key, value in new.items() if key == "preset" or defaults.get(key) != value}
            continue
        old_fields = {} if old is None else {name: old}
        new_fields = {} if new is None else {name: new}
        changed, dropped = _difference(old_fields, new_fields)
        amended = overlaid({name: old}, changed | {"remove": dropped}).get(name)
        # Laying one table over another keeps the old order, so a new order needs the whole table.
        if name in ("screens", "caps") and list(amended or ()) != list(new):
            changed = {name: new}
            dropped = [name]
        tables |= changed
        removed += dropped
    amendment: Fields = {"effective": effective, "reason": "Why the rules change", "author": "Who decided"}
    if removed:
        amendment["remove"] = removed
    text = tomli_w.dumps({"amendments": amendment | tables})
    return text.replace("[amendments]", "[[amendments]]", 1).rstrip()


def _difference(old: Fields, new: Fields, prefix: str = "") -> tuple[Fields, list[str]]:
    """Returns the fields to which `new` gives another value, and the dotted names of the fields that `new` lacks."""
    changed: Fields = {}
    dropped = [f"{prefix}{name}" for name in old if name not in new]
    for name, value in new.items():
        # A table with a `day` is a date rule, which is always replaced whole.
        if isinstance(value, dict) and isinstance(old.get(name), dict) and "day" not in value:
            changed_inside, dropped_inside = _difference(old[name], value, f"{prefix}{name}.")
            if changed_inside:
                changed[name] = changed_inside
            dropped += dropped_inside
        elif value != old.get(name):
            changed[name] = value
    return changed, dropped
