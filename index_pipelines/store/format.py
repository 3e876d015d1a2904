"""The warehouse's format version, and the migrations that bring an older warehouse up to it."""

from pathlib import Path

import duckdb

from index_pipelines.errors import WarehouseError
from index_pipelines.store.reader import Reader
from index_pipelines.store.seals import seal_earlier_entries
from index_pipelines.store.tables import BOOKKEEPING, KEYS

MIGRATIONS = sorted((Path(__file__).parent / "migrations").glob("*.sql"))
_FIRST_SEALED_FORMAT = 10

CALCULATION_VERSION = 3
"""The version of the calculation. Raise it whenever a release gives different results from the same data and rules.

Every index is then calculated afresh, and an index whose record would change waits for approval.
"""


def stored_version(connection: duckdb.DuckDBPyConnection) -> int:
    """Returns the format version of an open warehouse, or 0 if the warehouse is new."""
    try:
        return int(connection.execute("SELECT max(version) FROM format_version").fetchall()[0][0])
    except duckdb.CatalogException:
        return 0


def is_current(connection: duckdb.DuckDBPyConnection, path: Path) -> bool:
    """Says whether a warehouse needs no migration, and refuses one that a newer release has written."""
    version = stored_version(connection)
    if version > len(MIGRATIONS):
        raise WarehouseError(
            f"{path} has format version {version}, which is newer than the format version {len(MIGRATIONS)} "
            "of this release. Upgrade index-pipelines to open it."
        )
    return version == len(MIGRATIONS)


def migrate(connection: duckdb.DuckDBPyConnection) -> None:
    """Applies the pending migrations and rebuilds the view of each table's current rows, all in one transaction."""
    version = stored_version(connection)
    connection.begin()
    connection.execute("CREATE TABLE IF NOT EXISTS format_version (version INTEGER NOT NULL)")
    for number, script in enumerate(MIGRATIONS[version:], start=version + 1):
        connection.execute(script.read_text(encoding="utf-8"))
        connection.execute("INSERT INTO format_version VALUES (?)", [number])
        if number == _FIRST_SEALED_FORMAT:
            seal_earlier_entries(Reader(connection))
    for table in KEYS:
        connection.execute(
            f"CREATE OR REPLACE VIEW {table} AS SELECT COLUMNS(lambda name: name NOT IN {BOOKKEEPING}) "
            f"FROM history.{table} WHERE superseded_at IS NULL"
        )
    connection.commit()
