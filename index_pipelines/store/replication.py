"""Copies the rows that have changed since a time to another warehouse, through Parquet files."""

import datetime as dt
from pathlib import Path

from index_pipelines.store.reader import NEVER, Reader
from index_pipelines.store.tables import KEYS
from index_pipelines.store.writer import Writer, same_key

COPIED_TABLES = ["files", *(f"history.{table}" for table in KEYS)]


def commits_from(reader: Reader, since: dt.datetime) -> list[tuple[dt.datetime, str]]:
    """Returns the time and the purpose of each commit from a time on, oldest first."""
    return reader.rows("SELECT recorded_at, purpose FROM commits WHERE recorded_at >= ? ORDER BY 1", since)


def write_changes(reader: Reader, since: dt.datetime, folder: Path) -> None:
    """Writes a file for each table that has rows which were recorded or superseded after a time."""
    for table in COPIED_TABLES:
        changed = "recorded_at > $1" if table == "files" else "recorded_at > $1 OR superseded_at > $1"
        if reader.rows(f"SELECT 1 FROM {table} WHERE {changed} LIMIT 1", since):
            rows = reader.connection.sql(f"FROM {table} WHERE {changed}", params=[since])
            rows.write_parquet(str(folder / f"{table}.parquet"), compression="zstd")


def apply_changes(writer: Writer, table: str, file: str) -> None:
    """Applies one file of `write_changes` to a copy of the warehouse that already has every earlier change."""
    writer.connection.read_parquet(file).create_view("sent")
    last_copied_at = writer.value(f"SELECT max(recorded_at) FROM {table}") or NEVER
    if table != "files":
        # A row that the copy already has was sent again because it has been superseded since.
        writer.rows(
            f"UPDATE {table} old SET superseded_at = new.superseded_at "
            "FROM (FROM sent WHERE recorded_at <= ?) new WHERE old.superseded_at IS NULL "
            f"AND old.recorded_at = new.recorded_at AND {same_key(table.removeprefix('history.'))}",
            last_copied_at,
        )
    writer.rows(f"INSERT INTO {table} BY NAME FROM sent WHERE recorded_at > ?", last_copied_at)
    writer.rows("DROP VIEW sent")
