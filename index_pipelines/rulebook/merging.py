"""Lays some fields over others, for `extends` and for amendments."""

from copy import deepcopy
from typing import Any

from index_pipelines.errors import suggestion

Fields = dict[str, Any]


def overlaid(inherited: Fields, own: Fields) -> Fields:
    """The inherited fields, less those in `own`'s `remove`, with the rest of `own` on top."""
    inherited, own = deepcopy(inherited), dict(own)
    removals = own.pop("remove", [])
    if isinstance(own.get("treatment"), str):
        own["treatment"] = {"preset": own["treatment"]}
    if isinstance(own.get("treatment"), dict) and "preset" in own["treatment"]:
        inherited.pop("treatment", None)
    for dotted in removals if isinstance(removals, list | tuple) else [removals]:
        _remove(inherited, str(dotted))
    return _merged(inherited, own)


def _remove(fields: Fields, dotted: str) -> None:
    table: Any = fields
    for name in dotted.split("."):
        names = list(table) if isinstance(table, dict) else []
        if name not in names:
            raise ValueError(f"remove: '{dotted}' is not inherited. {suggestion(name, names)}")
        holder, table = table, table[name]
    del holder[name]


def _merged(parent: Fields, child: Fields) -> Fields:
    merged = dict(parent)
    for name, value in child.items():
        # A date rule is one value: half of an inherited one would name a day that nobody meant.
        deep = isinstance(value, dict) and isinstance(merged.get(name), dict) and "day" not in value
        # So are a basket's weights, which sum to one.
        deep &= not (name == "weights" and "reset" in merged)
        merged[name] = _merged(merged[name], value) if deep else value
    return merged
