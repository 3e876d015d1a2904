"""Builds variations of a rulebook that differ in the values of some fields, so that they can be compared."""

import math
from collections.abc import Iterator, Mapping, Sequence
from itertools import product
from typing import Any

from index_pipelines.errors import InputError
from index_pipelines.rulebook.loader import build_rulebook
from index_pipelines.rulebook.model import IndexRules

MOST_VARIATIONS = 500


def variations(rulebooks: Sequence[IndexRules], vary: Mapping[str, Sequence[Any]]) -> list[tuple[str, IndexRules]]:
    """Returns each rulebook with each combination of values, each under a unique label.

    `vary` maps a dotted field name, such as `selection.count`, to the values to try. Every variation is checked here,
    so that a bad value is refused before any is calculated.
    """
    for name, values in vary.items():
        if isinstance(values, str) or not isinstance(values, Sequence) or not values:
            raise InputError(f"{name} needs a list of the values to try.")
    count = len(rulebooks) * math.prod(len(values) for values in vary.values())
    if count > MOST_VARIATIONS:
        raise InputError(
            f"these values give {count:,} rulebooks to try, and the limit is {MOST_VARIATIONS}. Vary fewer at a time."
        )
    id_in_label = len(rulebooks) > 1 or not vary
    rules_by_label: dict[str, IndexRules] = {}
    for rulebook in rulebooks:
        for label, rules in _variations_of(rulebook, vary, id_in_label=id_in_label):
            # A repeated label gets a number, as in "kix (2)".
            copies = sum(other == label or other.startswith(f"{label} (") for other in rules_by_label)
            unique_label = f"{label} ({copies + 1})" if copies else label
            rules_by_label[unique_label] = rules
    return list(rules_by_label.items())


def _variations_of(
    rulebook: IndexRules, vary: Mapping[str, Sequence[Any]], *, id_in_label: bool
) -> Iterator[tuple[str, IndexRules]]:
    """Yields a label such as `selection.count=30` and a rulebook, for each combination of the values in `vary`."""
    for values in product(*vary.values()):
        fields = rulebook.model_dump(exclude_none=True)
        changes = dict(zip(vary, values, strict=True))
        label_parts = [rulebook.id] if id_in_label else []
        label_parts += [f"{name}={value}" for name, value in changes.items()]
        label = " ".join(label_parts)
        for dotted, value in changes.items():
            *path, field_name = dotted.split(".")
            if dotted == "treatment.preset":
                # A new preset replaces the whole treatment.
                path = []
                field_name = "treatment"
            table = fields
            for name in path:
                table = table.setdefault(name, {})
                if not isinstance(table, dict):
                    raise InputError(f"{dotted}: {name} is not a table of {rulebook.id}.")
            # A named measure is a formula, so even a number must be given as text.
            table[field_name] = str(value) if path == ["measures"] else value
        yield label, (build_rulebook(fields, label) if changes else rulebook)
