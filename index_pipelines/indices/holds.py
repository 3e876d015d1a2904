"""Holds. A hold keeps a day of an index from being published."""

from collections.abc import Sequence
from enum import StrEnum
from typing import NamedTuple

import pandas as pd

from index_pipelines.market.arrays import Day, as_day


class Fault(StrEnum):
    """The kinds of hold that do not come from a flag. Nobody can accept a fault: only new data or new rules end it."""

    NO_LEVEL = "no_level"
    NO_REVIEW = "no_review"
    MISSING_PRICES = "missing_prices"


class Hold(NamedTuple):
    """One row of the `holds` table. `flag` is a flag's id, and None for a `Fault`."""

    day: Day
    flag: str | None
    security_id: str | None
    kind: str
    detail: str

    def order(self) -> tuple[str, str]:
        """Returns the key by which holds are sorted: the day, and then the security."""
        return str(self.day), self.security_id or ""

    @property
    def subject(self) -> str:
        """Returns the hold's day, security and kind, as in `2024-01-04 A price_scale`."""
        return " ".join(filter(None, [str(self.day), self.security_id, self.kind]))

    def __str__(self) -> str:
        return f"{self.day} {self.security_id or '-'} {self.kind}: {self.detail}"


def holds_table(holds: Sequence[Hold]) -> pd.DataFrame:
    """Returns some holds as rows of the `holds` table."""
    rows = pd.DataFrame([hold[1:] for hold in holds], columns=list(Hold._fields[1:]), dtype="str")
    rows.insert(0, "date", pd.Series([hold.day for hold in holds], dtype="datetime64[us]"))
    return rows


def holds_in(rows: pd.DataFrame) -> list[Hold]:
    """Returns the holds in some rows of the `holds` table, earliest first."""
    cells = rows[["date", *Hold._fields[1:]]].astype(object).where(rows.notna(), None)
    return sorted((Hold(as_day(day), *rest) for day, *rest in cells.to_numpy().tolist()), key=Hold.order)
