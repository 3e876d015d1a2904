"""Lists the segments that a family has had. Within a calculation, a segment is a number: its place in this list."""

import json
from collections.abc import Iterable
from functools import lru_cache

import pandas as pd

from index_pipelines.errors import DataError
from index_pipelines.market.arrays import Day, Ints
from index_pipelines.market.matching import folded
from index_pipelines.rulebook.model import Rulebook
from index_pipelines.rulebook.segments import LONGEST_ID, SegmentTable, id_part

Values = tuple[str | None, ...]
"""A member's value of each placeholder of one table."""
_folded = lru_cache(maxsize=10_000)(folded)
_COLUMN_TYPES = {"date": "datetime64[us]", "segment_id": "str", "name": "str", "pattern": "str", "classes": "str"}


class Catalogue:
    """Numbers the segments in the order in which they first have a member.

    `known` has the stored rows of the result table `segments`, if the calculation continues from a stored close.
    """

    def __init__(self, rulebook: Rulebook, known: pd.DataFrame | None = None) -> None:
        self._rulebook = rulebook
        self._rows: list[tuple[Day, str, str, str, str]] = []
        self._number_of: dict[str, int] = {}
        self._numbers_by_values: dict[tuple[str, Values], int] = {}
        if known is not None:
            self._rows = list(zip(*(known[name].tolist() for name in _COLUMN_TYPES), strict=True))
            self._number_of = {row[1]: number for number, row in enumerate(self._rows)}

    def __len__(self) -> int:
        return len(self._rows)

    @property
    def ids(self) -> list[str]:
        return list(self._number_of)

    def numbers_of(self, segment_ids: pd.Series) -> Ints:
        """Returns the number of each of some segments."""
        return pd.Index(self.ids, dtype="str").get_indexer(pd.Index(segment_ids, dtype="str"))

    def tables_of(self, numbers: Ints) -> Ints:
        """Returns, for each of some segments, the position of its table in the rulebook's `segment_tables`."""
        patterns = pd.Index([table.id for table in self._rulebook.segment_tables])
        return patterns.get_indexer(pd.Index([row[3] for row in self._rows], dtype="str"))[numbers]

    def number_for(self, table: SegmentTable, values: Values, day: Day) -> int:
        """Returns the number of the segment with some values. If it is new, `day` is its first close."""
        key = (table.id, values)
        if key not in self._numbers_by_values:
            self._numbers_by_values[key] = self._find_or_add(table, values, day)
        return self._numbers_by_values[key]

    def _find_or_add(self, table: SegmentTable, values: Values, day: Day) -> int:
        by_placeholder = dict(zip(table.placeholders, values, strict=True))
        segment_id = table.id_for(by_placeholder)
        classes = json.dumps(by_placeholder, ensure_ascii=False)
        if segment_id in self._number_of:
            *_, pattern, earlier_classes = self._rows[self._number_of[segment_id]]
            if pattern != table.id or comparable(json.loads(earlier_classes).values()) != comparable(values):
                raise DataError(
                    f"two segments would have the id {segment_id}: that of {pattern} for {earlier_classes}, and that "
                    f"of {table.id} for {classes}. Correct a value if they are one class, or else change a table's id."
                )
            return self._number_of[segment_id]
        if not all(map(id_part, values)) or len(segment_id) > LONGEST_ID or segment_id == self._rulebook.id:
            raise DataError(
                f"{table.id} gives no usable id for {classes}. Each value needs a Latin letter or a digit, and the id "
                f"must differ from the index's and have at most {LONGEST_ID} characters. Cut by a code instead."
            )
        name = table.name_for(by_placeholder, self._rulebook.name or self._rulebook.id)
        self._number_of[segment_id] = len(self._rows)
        self._rows.append((day, segment_id, name, table.id, classes))
        return len(self._rows) - 1

    def table(self) -> pd.DataFrame:
        """Returns the `segments` table."""
        return pd.DataFrame(self._rows, columns=list(_COLUMN_TYPES)).astype(_COLUMN_TYPES)


def comparable(values: Iterable[str | None]) -> Values:
    """Returns values as a screen compares them, so that `Banks` and `BANKS` are one class."""
    return tuple(value and _folded(value) for value in values)
