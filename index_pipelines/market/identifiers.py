"""The ids that one security has had. This imports no NumPy, so that `export` starts fast."""

import datetime as dt
from collections.abc import Iterable

from index_pipelines.errors import DataError


class Identifiers:
    """The calculation knows a security by its first id. People see the one that was in use on the day."""

    def __init__(self, changes: Iterable[tuple[str, str, dt.date]]) -> None:
        self.first: dict[str, str] = {}
        """For each id that has changed, or is a new one."""
        self._names: dict[str, list[tuple[dt.date, str]]] = {}
        for old, new, day in sorted(set(changes), key=lambda change: (change[2], change[:2])):
            first = self.first.setdefault(old, old)
            names = self._names.setdefault(first, [(dt.date.min, first)])
            if names[-1][1] != old or self.first.setdefault(new, first) != first:
                reused = old if names[-1][1] != old else new
                raise DataError(
                    f"the identifier_change of {old} to {new} on {day} would make {reused} the id of two securities. "
                    "Give one of them an id of its own, or cancel the event."
                )
            names.append((day, new))

    def __bool__(self) -> bool:
        return bool(self.first)

    def on(self, security_id: str, day: dt.date) -> str:
        """A security's id on a day, from any of its ids."""
        if security_id not in self.first:
            return security_id
        return next(name for since, name in reversed(self._names[self.first[security_id]]) if since <= day)

    def since(self, security_id: str) -> dt.date:
        """The day on which an id came into use."""
        return next(since for since, name in self._names[self.first[security_id]] if name == security_id)
