"""Turns one sheet into checked tables, whether the sheet comes from a file or from a DataFrame."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import pandas as pd
import pyarrow.compute as pc

from index_pipelines.ingest.downloads.layouts import parts_of
from index_pipelines.ingest.downloads.part import Hints, Part
from index_pipelines.ingest.reading.cells import Conventions, tidy
from index_pipelines.ingest.reading.guessing import apparent_kind
from index_pipelines.ingest.reading.refusals import MendableError, Options, either
from index_pipelines.ingest.reading.sheet import Sheet
from index_pipelines.ingest.tables.building import build_table
from index_pipelines.ingest.tables.local_dates import Exchanges, with_local_dates
from index_pipelines.ingest.tables.units import FRACTIONS, with_units
from index_pipelines.store.schemas.columns import Kind
from index_pipelines.store.schemas.inputs import SCHEMAS
from index_pipelines.store.schemas.notation import DateOrder, DecimalMark
from index_pipelines.store.schemas.problems import CellsError, Defect
from index_pipelines.wording import listed

# A column with more different values than this does not sort rows into kinds.
_MOST_KINDS_OF_ROW = 200
_MOST_FILTERS_OFFERED = 2


@dataclass(frozen=True)
class SheetReader:
    """Builds the tables of one sheet under the user's options."""

    source: str
    hints: Hints
    conventions: Conventions
    notify: Callable[[str], None]
    exchanges: Exchanges
    is_alone: bool = True
    """Whether this is the only sheet of its load."""

    def tables(
        self, sheet: Sheet, table: str | None, name: str, *, has_margins: bool = False
    ) -> list[tuple[Part, pd.DataFrame]]:
        """Returns each part of a logged sheet with its rows, and gives notice of the columns that were not read.

        The arguments are those of `parts_of`.
        """
        parts: Sequence[Part] = ()
        try:
            parts = parts_of(
                self.source, sheet, table, name, self.hints, self.conventions, self.notify, has_margins=has_margins
            )
            tables = list(zip(parts, self._rows_of(parts), strict=True))
        except CellsError as error:
            fractions = {column for part in parts for column in FRACTIONS.get(part.table, ())}
            raise MendableError(str(error), _remedies_for_cells(error, sheet, fractions)) from None
        if unread := [label for label, _ in sheet.columns_read(unnoted_only=True)]:
            self.notify(f"{self.source}: ignored these columns: {listed(unread)}.")
        return tables

    def _rows_of(self, parts: Sequence[Part]) -> Iterator[pd.DataFrame]:
        """Yields the checked rows of each part, on their trading days and in whole units."""
        part_sheets = with_local_dates(
            self.source, [part.sheet for part in parts], self.hints.timezone, self.exchanges, self.notify
        )
        for part, part_sheet in zip(parts, part_sheets, strict=True):
            # A fund's amounts have been worked out already, so no unit applies to them.
            if not (part.rulebook or part.adds_only):
                units = (self.hints.unit, self.hints.units)
                is_alone = self.is_alone and part is parts[0]
                part_sheet = with_units(self.source, part_sheet, part.table, *units, self.notify, is_alone=is_alone)
            yield part.finish(build_table(self.source, part_sheet, SCHEMAS[part.table], self.conventions, self.notify))


def _remedies_for_cells(error: CellsError, sheet: Sheet, fractions: set[str]) -> list[Options]:
    """Returns the options that may mend the faulty cells of a logged sheet, given its columns of fractions."""
    defects = {problem.defect for problem in error.problems}
    if Defect.DATE_ORDER in defects:
        return either("--date-order", *DateOrder)
    if Defect.DECIMAL_MARK in defects:
        return either("--decimal", *DecimalMark)
    if Defect.UNSAVED_FORMULA in defects:
        unsaved = {problem.column for problem in error.problems if problem.defect is Defect.UNSAVED_FORMULA}
        unread = {label for label, uses in sheet.columns_read() if not uses}
        return [tuple(("--ignore", header) for header in sorted(unsaved))] if unsaved <= unread else []
    if defects == {Defect.DUPLICATE_KEY}:
        return _row_filters(sheet)
    if {problem.column for problem in error.problems} <= fractions:
        return either("--unit", "percent")
    return []


def _row_filters(sheet: Sheet) -> list[Options]:
    """Returns a `--where` for the commonest values of each unread column of words, which may tell twin rows apart."""
    filters = []
    for position, header in enumerate(sheet.headers[:100]):
        is_read = sheet.log is not None and position in sheet.log.uses
        if is_read or not header.strip() or apparent_kind(sheet, position) is not Kind.TEXT:
            continue
        counts = pc.value_counts(tidy(sheet.columns[position], Kind.TEXT).drop_null()).to_pylist()
        if 1 < len(counts) <= _MOST_KINDS_OF_ROW:
            commonest = sorted(counts, key=lambda count: -count["counts"])[:_MOST_FILTERS_OFFERED]
            filters += either("--where", *(f"{header.strip()}={count['values']}" for count in commonest))
    return filters
