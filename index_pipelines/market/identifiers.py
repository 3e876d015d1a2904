"""Keeps track of the ids that each security has had. This module imports no NumPy, so that `export` starts fast."""

import datetime as dt
from collections.abc import Iterable, Sequence
from typing import Any

from index_pipelines.errors import DataError


class Identifiers:
    """The changes of identifier, given as (old id, new id, first day of the new id).

    The calculation always uses a security's first id. Exports, reports and client files show the id of the day instead.
    """

    def __init__(self, changes: Iterable[tuple[str, str, dt.date]]) -> None:
        self.first: dict[str, str] = {}
        """Maps every id of a security whose id has changed, old or new, to that security's first id."""
        # Maps a first id to all the security's ids in order, each with the day on which it came into use.
        self._histories: dict[str, list[tuple[dt.date, str]]] = {}
        for old_id, new_id, day in sorted(set(changes), key=lambda change: (change[2], change[:2])):
            first_id = self.first.setdefault(old_id, old_id)
            history = self._histories.setdefault(first_id, [(dt.date.min, first_id)])
            _, current_id = history[-1]
            owner_of_new_id = self.first.setdefault(new_id, first_id)
            if current_id != old_id or owner_of_new_id != first_id:
                reused_id = old_id if current_id != old_id else new_id
                raise DataError(
                    f"the identifier_change of {old_id} to {new_id} on {day} would make {reused_id} the id of two "
                    "securities. Give one of them an id of its own, or cancel the event."
                )
            history.append((day, new_id))

    def __bool__(self) -> bool:
        """Says whether any id has changed."""
        return bool(self.first)

    def on(self, security_id: str, day: dt.date) -> str:
        """Returns the id that a security had on a day, given any of its ids."""
        if security_id not in self.first:
            return security_id
        history = self._histories[self.first[security_id]]
        return next(id_in_use for since, id_in_use in reversed(history) if since <= day)

    def as_then_known(
        self, header: Sequence[str], rows: Iterable[Sequence[Any]], date_column: str, day: dt.date | None = None
    ) -> Iterable[Sequence[Any]]:
        """Returns a table's rows with the id that each security had on the row's date, or on `day` if that is given."""
        if not self.first or "security_id" not in header:
            return rows
        id_position = header.index("security_id")
        date_position = header.index(date_column)

        def with_id_of_the_day(row: Sequence[Any]) -> Sequence[Any]:
            security_id = self.on(row[id_position], day or row[date_position])
            return (*row[:id_position], security_id, *row[id_position + 1 :])

        return [with_id_of_the_day(row) for row in rows]

    def since(self, security_id: str) -> dt.date:
        """Returns the day on which an id came into use."""
        history = self._histories[self.first[security_id]]
        return next(since for since, id_in_use in history if id_in_use == security_id)
