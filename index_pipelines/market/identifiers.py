"""The ids that each security has had. This module imports no NumPy, so that `export` starts fast."""

import datetime as dt
from collections.abc import Iterable, Sequence
from typing import Any

from index_pipelines.errors import DataError


class Identifiers:
    """The changes of identifier, given as (old id, new id, first day of the new id).

    The calculation knows a security by its first id. People see the id that was in use on the day.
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
            if current_id != old_id or self.first.setdefault(new_id, first_id) != first_id:
                reused_id = old_id if current_id != old_id else new_id
                raise DataError(
                    f"the identifier_change of {old_id} to {new_id} on {day} would make {reused_id} the id of two "
                    "securities. Give one of them an id of its own, or cancel the event."
                )
            history.append((day, new_id))

    def __bool__(self) -> bool:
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
        if not (self and "security_id" in header):
            return rows
        id_at = header.index("security_id")
        date_at = header.index(date_column)
        return [(*row[:id_at], self.on(row[id_at], day or row[date_at]), *row[id_at + 1 :]) for row in rows]

    def since(self, security_id: str) -> dt.date:
        """Returns the day on which an id came into use."""
        history = self._histories[self.first[security_id]]
        return next(since for since, id_in_use in history if id_in_use == security_id)
