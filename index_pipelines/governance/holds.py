"""The `holds` table, and what it tells an operator."""

from collections.abc import Sequence
from typing import NamedTuple

import pandas as pd

from index_pipelines.market.arrays import Day, as_day
from index_pipelines.store.reader import Reader

_MOST_SHOWN = 10


class Hold(NamedTuple):
    """One row of the table."""

    day: Day
    flag: str | None
    security_id: str | None
    kind: str
    detail: str

    def order(self) -> tuple[str, str]:
        return str(self.day), self.security_id or ""

    def __str__(self) -> str:
        return f"{self.day} {self.security_id or '-'} {self.kind}: {self.detail}"


def holds_table(holds: Sequence[Hold]) -> pd.DataFrame:
    """Some holds as the table."""
    rows = pd.DataFrame([hold[1:] for hold in holds], columns=list(Hold._fields[1:]), dtype="str")
    rows.insert(0, "date", pd.Series([hold.day for hold in holds], dtype="datetime64[us]"))
    return rows


def holds_in(rows: pd.DataFrame) -> list[Hold]:
    """The holds of such a table, earliest first."""
    cells = rows[["date", *Hold._fields[1:]]].astype(object).where(rows.notna(), None)
    return sorted((Hold(as_day(day), *rest) for day, *rest in cells.to_numpy().tolist()), key=Hold.order)


def stored_holds(reader: Reader) -> dict[str, list[Hold]]:
    """The holds of each index that has any."""
    holds: dict[str, list[Hold]] = {}
    for index_id, day, *rest in reader.rows("FROM holds ORDER BY date, security_id NULLS FIRST"):
        holds.setdefault(index_id, []).append(Hold(as_day(day), *rest))
    return holds


def describe_holds(index_id: str, holds: Sequence[Hold]) -> str:
    """The held day, what holds it, and the ways on."""
    day = holds[0].day
    own = [hold for hold in holds if hold.day == day]
    lines = [f"{day} is held. The days before it are published.", *(f"  {hold}" for hold in own[:_MOST_SHOWN])]
    if more := len(holds) - len(own[:_MOST_SHOWN]):
        lines.append(f"  `index-pipelines export holds --index {index_id}` has {more:,} more.")
    lines.append("Correct it: load the right rows, or `index-pipelines withdraw` the file, and run again.")
    if all(hold.flag for hold in own):
        lines.append(
            f"Or accept it: `index-pipelines accept {index_id} --author NAME --reason TEXT`, or the accept_flags job."
        )
    return "\n".join(lines)
