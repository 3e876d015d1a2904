"""Lays one set of rulebook fields over another, for `extends` and for amendments."""

from copy import deepcopy
from typing import Any

from index_pipelines.errors import suggestion

Fields = dict[str, Any]


def overlaid(inherited: Fields, changes: Fields) -> Fields:
    """Returns the inherited fields, less those that `changes` lists under `remove`, with the other changes on top."""
    inherited = deepcopy(inherited)
    changes = dict(changes)
    removals = changes.pop("remove", [])
    if not isinstance(removals, list | tuple):
        removals = [removals]
    if isinstance(changes.get("treatment"), str):
        changes["treatment"] = {"preset": changes["treatment"]}
    # A new preset replaces the whole inherited treatment.
    if isinstance(changes.get("treatment"), dict) and "preset" in changes["treatment"]:
        inherited.pop("treatment", None)
    for dotted in removals:
        _remove(inherited, str(dotted))
    return _merge_tables(inherited, changes)


def _remove(fields: Fields, dotted: str) -> None:
    """Deletes a field or table such as `screens.seasoning` in place, and raises a `ValueError` if there is none."""
    table: Any = fields
    for name in dotted.split("."):
        names = list(table) if isinstance(table, dict) else []
        if name not in names:
            raise ValueError(f"remove: '{dotted}' is not inherited. {suggestion(name, names)}")
        outer_table = table
        table = table[name]
    del outer_table[name]


def _merge_tables(inherited: Fields, changes: Fields) -> Fields:
    """Returns `inherited` with `changes` on top. Tables merge field by field, and any other value is replaced."""
    merged = dict(inherited)
    for name, value in changes.items():
        are_both_tables = isinstance(value, dict) and isinstance(merged.get(name), dict)
        # A date rule is replaced whole: half of an inherited one would name a day that nobody meant.
        is_date_rule = are_both_tables and "day" in value
        # A basket's weights are replaced whole too, because they must sum to one.
        is_basket_weights = name == "weights" and "reset" in merged
        if are_both_tables and not is_date_rule and not is_basket_weights:
            merged[name] = _merge_tables(merged[name], value)
        else:
            merged[name] = value
    return merged
