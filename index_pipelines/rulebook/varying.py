"""Rulebooks that differ in the values of some fields."""

import math
from collections.abc import Iterator, Mapping, Sequence
from itertools import product
from typing import Any

from index_pipelines.errors import InputError
from index_pipelines.rulebook.loader import build_rulebook
from index_pipelines.rulebook.model import IndexRules

MOST_VARIATIONS = 500


def variations(rulebooks: Sequence[IndexRules], vary: Mapping[str, Sequence[Any]]) -> list[tuple[str, IndexRules]]:
    """Each rulebook with each combination of values, under a label of its own. All are checked before any is tried."""
    for name, values in vary.items():
        if isinstance(values, str) or not isinstance(values, Sequence) or not values:
            raise InputError(f"{name} needs a list of the values to try.")
    if (count := len(rulebooks) * math.prod(map(len, vary.values()))) > MOST_VARIATIONS:
        raise InputError(
            f"these values give {count:,} rulebooks to try, and the limit is {MOST_VARIATIONS}. Vary fewer at a time."
        )
    labelled: dict[str, IndexRules] = {}
    for rulebook in rulebooks:
        for label, rules in _varied(rulebook, vary, named=len(rulebooks) > 1 or not vary):
            copies = sum(other == label or other.startswith(f"{label} (") for other in labelled)
            labelled[f"{label} ({copies + 1})" if copies else label] = rules
    return list(labelled.items())


def _varied(
    rulebook: IndexRules, vary: Mapping[str, Sequence[Any]], *, named: bool
) -> Iterator[tuple[str, IndexRules]]:
    for values in product(*vary.values()):
        fields, changes = rulebook.model_dump(exclude_none=True), dict(zip(vary, values, strict=True))
        label = " ".join([rulebook.id] * named + [f"{name}={value}" for name, value in changes.items()])
        for dotted, value in changes.items():
            *path, last = dotted.split(".")
            # A new preset fills the whole treatment.
            path, last = ([], "treatment") if dotted == "treatment.preset" else (path, last)
            table = fields
            for name in path:
                if not isinstance(table := table.setdefault(name, {}), dict):
                    raise InputError(f"{dotted}: {name} is not a table of {rulebook.id}.")
            table[last] = str(value) if path == ["measures"] else value
        yield label, build_rulebook(fields, label) if changes else rulebook
