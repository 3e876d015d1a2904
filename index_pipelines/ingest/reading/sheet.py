"""A file's cells before they have types, whatever its format."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TypeAlias

import numpy as np
import pyarrow as arrow
from numpy.typing import NDArray

from index_pipelines.store.schemas.problems import Problem

HEADER_WITHIN = 50

Cells: TypeAlias = arrow.ChunkedArray


@dataclass(frozen=True)
class Sheet:
    """Headers as written, a column of cells under each, and the row number of each cell."""

    headers: list[str]
    columns: list[Cells]
    rows: NDArray[np.int64]
    header_row: int = 1
    delimiter: str | None = None
    problems: list[Problem] = field(default_factory=list)
    title: list[list[str]] = field(default_factory=list)
    """The rows above the header."""
    numbers: list[Cells] | None = None
    """From a workbook: the columns again, with each true number written so that it has no decimal mark."""
    origins: Cells | None = None
    """Where several columns were stacked into one: the header that each row came from."""
    cancelled: tuple[int, ...] = ()
    """The numbers of the rows whose `status` is cancelled, if their table stores none."""
    overflow: Mapping[int, list[str]] = field(default_factory=dict)
    """By row: the cells beyond the last header, which a second and wider table has."""
    page: str = ""
    """The name of its worksheet."""

    def take(self, at: NDArray[np.intp]) -> "Sheet":
        """The sheet with only some rows. It keeps every problem: a row that is left out as blank may be cut off."""
        return replace(
            self,
            columns=[column.take(at) for column in self.columns],
            numbers=self.numbers and [column.take(at) for column in self.numbers],
            origins=None if self.origins is None else self.origins.take(at),
            rows=self.rows[at],
        )

    def number_column(self, at: int) -> Cells:
        """A column's cells, to be read as numbers."""
        return (self.numbers or self.columns)[at]

    def texts(self, at: int) -> list[str]:
        """A column's cells as trimmed text."""
        return ["" if cell is None else str(cell).strip() for cell in self.columns[at].to_pylist()]

    def without(self, *dropped: int) -> "Sheet":
        """The sheet less some columns."""
        kept = [at for at in range(len(self.headers)) if at not in dropped]
        return replace(
            self,
            headers=[self.headers[at] for at in kept],
            columns=[self.columns[at] for at in kept],
            numbers=self.numbers and [self.numbers[at] for at in kept],
        )

    def plus(self, header: str, cells: Cells | str) -> "Sheet":
        """The sheet with one more column."""
        added = column_of(cells, len(self.rows))
        return replace(
            self,
            headers=[*self.headers, header],
            columns=[*self.columns, added],
            numbers=self.numbers and [*self.numbers, added],
        )

    def rebuilt(self, **columns: Cells | Sequence[str | None] | str | None) -> "Sheet":
        """The same rows under other columns. One value stands for a whole column."""
        cells = [column_of(column, len(self.rows)) for column in columns.values()]
        return replace(self, headers=list(columns), columns=cells, numbers=None)


def column_of(cells: Cells | Sequence[str | None] | str | None, length: int) -> Cells:
    """Some text as a column."""
    if isinstance(cells, arrow.ChunkedArray):
        return cells
    if cells is None or isinstance(cells, str):
        return arrow.chunked_array([arrow.repeat(arrow.scalar(cells, arrow.string()), length)])
    return arrow.chunked_array([cells], arrow.string())


def stacked(parts: Sequence[tuple[str, Sheet]]) -> Sheet:
    """Sheets with the same headers, one under another. Each comes with the file's column that it was made from."""
    first = parts[0][1]

    def joined(columns: Sequence[Cells]) -> Cells:
        same = len({column.type for column in columns}) == 1
        return arrow.chunked_array(
            [chunk for column in columns for chunk in (column if same else column.cast(arrow.string())).chunks],
            columns[0].type if same else arrow.string(),
        )

    return replace(
        first,
        columns=[joined([sheet.columns[at] for _, sheet in parts]) for at in range(len(first.headers))],
        rows=np.concatenate([sheet.rows for _, sheet in parts]),
        origins=joined([column_of(origin, len(sheet.rows)) for origin, sheet in parts]),
        problems=list({problem for _, sheet in parts for problem in sheet.problems}),
    )
