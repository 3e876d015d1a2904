"""A table of a file's cells before they have types, whatever the file's format."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TypeAlias

import numpy as np
import pyarrow as arrow
from numpy.typing import NDArray

from index_pipelines.ingest.reading.column_log import ColumnLog
from index_pipelines.store.schemas.problems import Problem

HEADER_WITHIN = 50
"""The number of lines at the top of a file among which its header is looked for."""

Cells: TypeAlias = arrow.ChunkedArray


@dataclass(frozen=True)
class Sheet:
    """A table as a file has it: the headers as written, a column of cells under each, and each row's number.

    A *row number* is the one that the user sees in an editor. A *position* counts the sheet's rows or columns from 0.
    """

    headers: list[str]
    columns: list[Cells]
    rows: NDArray[np.int64]
    header_row: int = 1
    delimiter: str | None = None
    problems: list[Problem] = field(default_factory=list)
    title: list[list[str]] = field(default_factory=list)
    """The rows above the header."""
    numbers: list[Cells] | None = None
    """For a workbook, a second copy of the columns in which each numeric cell is written without a decimal mark."""
    origins: Cells | None = None
    """The header that each row came from, if several columns of the file were stacked into one."""
    cancelled: tuple[int, ...] = ()
    """The numbers of the rows whose `status` is cancelled, for a table that does not store a status."""
    overflow: Mapping[int, list[str]] = field(default_factory=dict)
    """The cells beyond the last header, by row number. A second, wider table in the same file has such cells."""
    page: str = ""
    """The name of the worksheet."""
    counts_from_1904: bool = False
    """Whether the workbook counts days from 1904, as Excel for Mac did, and not from 1900."""
    units: Mapping[str, str] = field(default_factory=dict)
    """The unit that the user has given for some of a table's columns, such as `percent` for `rate`."""
    log: ColumnLog | None = None
    places: tuple[int | None, ...] = ()
    """For each column, its place in `log`, or None if the column is not the file's. A rebuilt sheet has no places."""

    def logged(self) -> "Sheet":
        """Returns the sheet with a new, empty log of how its columns are read."""
        log = ColumnLog([header.strip() for header in self.headers])
        return replace(self, log=log, places=tuple(range(len(self.headers))))

    def note_read(self, position: int | None, use: str | None) -> None:
        """Notes in the log that the column at a position is read as `use`, as `ColumnLog.note` does."""
        place = self.places[position] if position is not None and position < len(self.places) else None
        if self.log and place is not None:
            self.log.note(place, use)

    def note_labels(self, labels: Sequence[str]) -> None:
        """Gives the columns other names in the log, for a layout whose headers are not on one line."""
        for place, label in zip(self.places, labels, strict=False):
            if self.log and place is not None:
                self.log.labels[place] = label

    def columns_read(self, *, unnoted_only: bool = False) -> list[tuple[str, Sequence[str]]]:
        """Lists the label of each column of a sheet that `logged` returned, with what the column was read as.

        A column with no header and no value is left out. With `unnoted_only`, so is any that the log has a note of.
        """
        assert self.log
        return [
            (self.log.label(place), self.log.uses.get(place, []))
            for place, column in enumerate(self.columns)
            if not (unnoted_only and place in self.log.uses)
            and (self.log.labels[place] or place in self.log.uses or _has_values(column))
        ]

    def note_all_read(self, **positions: int | None) -> None:
        """Notes that the column at each position is read as its keyword."""
        for use, position in positions.items():
            self.note_read(position, use)

    def take(self, positions: NDArray[np.intp]) -> "Sheet":
        """Returns the sheet with only the rows at some positions.

        Every problem is kept, because a row that is left out as blank may have been cut off.
        """
        return replace(
            self,
            columns=[column.take(positions) for column in self.columns],
            numbers=self.numbers and [column.take(positions) for column in self.numbers],
            origins=None if self.origins is None else self.origins.take(positions),
            rows=self.rows[positions],
        )

    def number_column(self, position: int) -> Cells:
        """Returns a column's cells in the form to use when they are read as numbers."""
        return (self.numbers or self.columns)[position]

    def texts(self, position: int) -> list[str]:
        """Returns a column's cells as trimmed text."""
        return ["" if cell is None else str(cell).strip() for cell in self.columns[position].to_pylist()]

    def without(self, *dropped: int) -> "Sheet":
        """Returns the sheet without the columns at some positions."""
        kept = [position for position in range(len(self.headers)) if position not in dropped]
        return replace(
            self,
            headers=[self.headers[position] for position in kept],
            columns=[self.columns[position] for position in kept],
            numbers=self.numbers and [self.numbers[position] for position in kept],
            places=self.places and tuple(self.places[position] for position in kept),
        )

    def plus(self, header: str, cells: Cells | str) -> "Sheet":
        """Returns the sheet with one more column. A single text fills the whole column."""
        added = column_of(cells, len(self.rows))
        return replace(
            self,
            headers=[*self.headers, header],
            columns=[*self.columns, added],
            numbers=self.numbers and [*self.numbers, added],
            places=self.places and (*self.places, None),
        )

    def rebuilt(self, **columns: Cells | Sequence[str | None] | str | None) -> "Sheet":
        """Returns a sheet with the same row numbers and only the given columns.

        A single value fills its whole column.
        """
        cells = [column_of(column, len(self.rows)) for column in columns.values()]
        return replace(self, headers=list(columns), columns=cells, numbers=None, places=())


def _has_values(column: Cells) -> bool:
    return any(str(cell).strip() for cell in column.unique().drop_null().to_pylist())


def column_of(cells: Cells | Sequence[str | None] | str | None, length: int) -> Cells:
    """Returns some texts as a column. A single text, or None, is repeated `length` times."""
    if isinstance(cells, arrow.ChunkedArray):
        return cells
    if cells is None or isinstance(cells, str):
        return arrow.chunked_array([arrow.repeat(arrow.scalar(cells, arrow.string()), length)])
    return arrow.chunked_array([cells], arrow.string())


def stacked(parts: Sequence[tuple[str, Sheet]]) -> Sheet:
    """Returns sheets with the same headers, one under another.

    Each sheet comes with the header of the file's column that it was made from, so that an error can name that column.
    """
    first = parts[0][1]

    def joined(columns: Sequence[Cells]) -> Cells:
        if len({column.type for column in columns}) == 1:
            return arrow.chunked_array([chunk for column in columns for chunk in column.chunks], columns[0].type)
        texts = [column.cast(arrow.string()) for column in columns]
        return arrow.chunked_array([chunk for column in texts for chunk in column.chunks], arrow.string())

    return replace(
        first,
        columns=[joined([sheet.columns[position] for _, sheet in parts]) for position in range(len(first.headers))],
        rows=np.concatenate([sheet.rows for _, sheet in parts]),
        origins=joined([column_of(origin, len(sheet.rows)) for origin, sheet in parts]),
        problems=list({problem for _, sheet in parts for problem in sheet.problems}),
    )
