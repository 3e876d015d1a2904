"""Describes what a load would do, for `load --dry-run`."""

from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd

from index_pipelines.ingest.files import InputFile
from index_pipelines.store.queries.loading import rows_just_amended
from index_pipelines.store.tables import INPUT_KEYS
from index_pipelines.store.writer import Writer

_CHANGES_SHOWN = 10


@dataclass(frozen=True)
class ColumnPreview:
    """How one column of a file would be read. A column with no `uses` is not read."""

    source: str
    label: str
    uses: Sequence[str]


@dataclass(frozen=True)
class ChangePreview:
    """One stored value that a load would replace."""

    table: str
    key: str
    column: str
    old: str
    new: str


@dataclass(frozen=True)
class Preview:
    """What a load would read and change."""

    columns: list[ColumnPreview]
    first_rows: list[tuple[str, str, str]]
    """For each table of each file: the file, the table, and its first row as it would be stored."""
    changes: list[ChangePreview]
    """The changed values of the first amended rows of each table."""


def preview_of(writer: Writer, files: Sequence[InputFile]) -> Preview:
    """Describes files that have just been stored, inside a transaction that is about to be rolled back."""
    columns_by_source = {file.source: file.columns for file in files}
    columns = [ColumnPreview(source, *column) for source, read in columns_by_source.items() for column in read]
    first_rows = [
        (
            file.source,
            file.table,
            ", ".join(f"{name} {_shown(cell)}" for name, cell in file.rows.iloc[0].dropna().items()),
        )
        for file in files
        if len(file.rows)
    ]
    changes = []
    for table in dict.fromkeys(file.table for file in files):
        old_rows, new_rows = rows_just_amended(writer, table, _CHANGES_SHOWN)
        for old, new in zip(old_rows.to_dict("records"), new_rows.to_dict("records"), strict=True):
            key = " ".join(_shown(new[name]) for name in INPUT_KEYS[table] if pd.notna(new[name]))
            changes += [
                ChangePreview(table, key, str(name), _shown(old[name]), _shown(new[name]))
                for name in new
                if _shown(old[name]) != _shown(new[name])
            ]
    return Preview(columns, first_rows, changes)


def _shown(cell: object) -> str:
    if isinstance(cell, pd.Timestamp):
        return f"{cell:%Y-%m-%d}"
    if pd.isna([cell])[0]:
        return "blank"
    return f"{cell:.15g}" if isinstance(cell, float) else str(cell)
