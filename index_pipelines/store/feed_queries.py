"""Runs a feed's query on a database of the user's, and returns the rows as lines of CSV."""

import csv
import datetime as dt
from collections.abc import Iterator
from decimal import Decimal
from pathlib import Path
from typing import Any

import sqlalchemy as sa

_QUERY_SECONDS = 600


class _Echo:
    """Makes the csv module return each line, instead of writing it anywhere."""

    def write(self, line: str) -> str:
        return line


def lines_from(url: str, query: str, timeout_seconds: int, folder: Path) -> Iterator[str]:
    """Yields the header and then each row. Nothing is committed. A SQLite file's path is relative to `folder`."""
    address = sa.make_url(url)
    options: dict[str, Any] = {}
    if address.drivername in ("postgres", "postgresql", "postgresql+psycopg2"):
        address = address.set(drivername="postgresql+psycopg2")
        options["connect_args"] = {"connect_timeout": timeout_seconds, "keepalives_idle": timeout_seconds}
    elif address.get_backend_name() == "sqlite" and address.database and "uri" not in address.query:
        # SQLite would make an empty database in place of one that is missing.
        address = address.set(database=str((folder / address.database).resolve(strict=True)))
    writer = csv.writer(_Echo())
    with sa.create_engine(address, poolclass=sa.NullPool, **options).connect() as connection:
        if address.get_backend_name() == "postgresql":
            # A query that waits for a lock would otherwise stop the feed for good, with no failure to alert of.
            connection.exec_driver_sql(f"SET LOCAL statement_timeout = {_QUERY_SECONDS * 1000:d}")
        # The query goes as it was written. Otherwise a `%` or a `:` in it would be taken for a parameter.
        rows = connection.execution_options(no_parameters=True).exec_driver_sql(query)
        yield writer.writerow(rows.keys())
        for row in rows:
            yield writer.writerow(map(_as_cell, row))


def _as_cell(value: Any) -> Any:
    if isinstance(value, dt.datetime) and value.time() == dt.time() and not value.tzinfo:
        return value.date()
    if isinstance(value, Decimal):
        return f"{value:f}"
    # A CHAR column is padded with spaces.
    return value.rstrip() if isinstance(value, str) else value
