"""The `[[segments]]` tables of a rulebook, each of which cuts the index into sub-indices."""

import re
from collections.abc import Mapping
from functools import cached_property
from typing import Self

from pydantic import Field, model_validator

from index_pipelines.rulebook.caps import Cap
from index_pipelines.rulebook.section import Count, Section

UNCLASSIFIED = "unclassified"
"""What a blank value is called in a segment's id."""
LONGEST_ID = 200
"""An id becomes the name of a factsheet's file, and few file systems allow over 255 characters."""
_PLACEHOLDER = re.compile(r"\{\s*([\w.]+)\s*\}")


class SegmentTable(Section):
    """A set of sub-indices, `[[segments]]`: one for each combination of values that a member has had."""

    id: str
    """The segments' ids, such as `europe-{country}`. Each placeholder is a text measure.

    With no placeholder, the table has one segment.
    """
    name: str | None = None
    """The segments' full names, such as `Europe: {country}`. Unset: the index's name, followed by the values."""
    rule: str | None = None
    """A formula that a member must meet to be in any of these segments, such as `industry != "Banks"`."""
    min_members: Count = 1
    """A segment needs this many members at a review, or it has no level until a later review gives it enough."""
    weight_by: str | None = None
    """`equal`, or a formula, by which each segment is weighted afresh at each review. Unset: as in the index."""
    caps: dict[str, Cap] = Field(default_factory=dict)
    """Limits on the weights within each segment, which apply at each review."""

    @model_validator(mode="after")
    def _check_fields(self) -> Self:
        """Checks the form of the id and the name, and that each cap can be applied to a segment by itself."""
        if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9_.-]*", _PLACEHOLDER.sub("x", self.id)):
            raise ValueError(
                f"'{self.id}' cannot be an id. Use letters, digits, '-', '_', '.' and placeholders such as {{country}}."
            )
        for placeholder in set(_PLACEHOLDER.findall(self.name or "")) - set(self.placeholders):
            raise ValueError(f"the name of {self.id} has {{{placeholder}}}, and its id does not. Add it to the id.")
        for name, cap in self.caps.items():
            if cap.is_joint or cap.trigger:
                raise ValueError(
                    f"caps.{name} of {self.id}: a segment's cap takes no formula, floor, band or trigger, and is no "
                    "concentration. For those, write an index of its own, with this one as its parent."
                )
        return self

    @cached_property
    def placeholders(self) -> list[str]:
        """Lists the measures in the id, in order."""
        return list(dict.fromkeys(_PLACEHOLDER.findall(self.id)))

    @property
    def is_reweighted(self) -> bool:
        """Says whether the segments hold other index shares than the index does."""
        return bool(self.weight_by or self.caps)

    @property
    def divides_the_index(self) -> bool:
        """Says whether every member is in exactly one of the segments, with the index's own index shares."""
        return not (self.rule or self.min_members > 1 or self.is_reweighted)

    def place(self, field: str) -> str:
        """Returns the place in the rulebook of one of the table's formulas or placeholders, as `terms` has it."""
        return f"segments.{self.id}.{field.replace('.', ' ')}"

    def id_for(self, values: Mapping[str, str | None]) -> str:
        """Returns the id of the segment with some values, by placeholder. `Oil & Gas` becomes `oil-gas`."""
        return _PLACEHOLDER.sub(lambda match: id_part(values[match[1]]), self.id)

    def name_for(self, values: Mapping[str, str | None], index_name: str) -> str:
        """Returns the name of the segment with some values, by placeholder."""
        words = {placeholder: value or UNCLASSIFIED.title() for placeholder, value in values.items()}
        if self.name:
            return _PLACEHOLDER.sub(lambda match: words[match[1]], self.name)
        return f"{index_name}: {', '.join(words.values()) or self.rule or self.id}"

    def could_have(self, segment_id: str) -> bool:
        """Says whether some values would give a segment this id."""
        # Splitting leaves the text between the placeholders in the even places.
        pattern = "[a-z0-9-]+".join(map(re.escape, _PLACEHOLDER.split(self.id)[::2]))
        return len(segment_id) <= LONGEST_ID and re.fullmatch(pattern, segment_id) is not None


def id_part(value: str | None) -> str:
    """Returns a value as it stands in an id. The result is empty if the value has no Latin letter and no digit."""
    return re.sub(r"[^a-z0-9]+", "-", value.lower()).strip("-") if value else UNCLASSIFIED
