"""Reads a strategy index's `workings`, as a client would."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from index_pipelines.market.arrays import Floats

NUMBERS = {
    "start_level": "The level that the day is worked from. Dividend points start from zero after a reset.",
    "underlying_start": "The underlying or the part at that close: rounded, converted, and with no reverse split.",
    "underlying": "The same at this close.",
    "exposure": "To its return since the start: the factor, the risk control's exposure, or the part's stated weight.",
    "volatility": "What set the exposure.",
    "rate": "The interest rate, with any spread.",
    "accrual": "Interest, less costs or the decrement, as a fraction of `start_level`.",
    "weight": "Of a part at this close, before any reset. Of a currency, as it was hedged.",
    "spot_start": "The currency for one unit of the hedge currency, when the amounts were fixed.",
    "forward_start": "Its one-month forward at the start.",
    "spot": "Its spot at this close.",
    "forward": "Its one-month forward at this close.",
    "interpolated_forward": "Its forward to the month's last calculation day.",
    "hedge_result": "The forward's gain since the start, as a fraction of `start_level`.",
    "limited": "What a loss limit, or the floor at zero, gives back, as a fraction of `start_level`.",
    "split": "The ratio of a reverse split, or 1.",
    "dividends": "The day's, in points.",
}


def arrays_of(rows: pd.DataFrame) -> dict[str, NDArray[Any]]:
    """The columns of some whole rows. Taking the numbers out together is several times quicker."""
    numbers = rows.iloc[:, -len(NUMBERS) :].to_numpy(float).T
    return {name: rows[name].to_numpy() for name in ("date", "variant", "part", "start_date")} | dict(
        zip(NUMBERS, numbers, strict=True)
    )


def changes_in(lines: Mapping[str, NDArray[Any]]) -> dict[str, Floats]:
    """Each line's parts of the change on its start, as fractions."""
    start = lines["underlying_start"]
    growth = np.divide(lines["underlying"], start, out=np.ones(len(start)), where=start > 0)
    parts = {
        "underlying": lines["exposure"] * (growth - 1),
        **{name: lines[name] for name in ("accrual", "hedge_result", "limited")},
    }
    return {name: np.where(np.isnan(values), 0.0, values) for name, values in parts.items()}


def last_working(rows: pd.DataFrame, variant: str | None = None) -> list[tuple[str, str, str]]:
    """The part, name and value of each figure of the last day, for a person to read."""
    columns = arrays_of(rows)
    own = np.flatnonzero(columns["variant"] == variant) if variant else np.arange(len(rows))
    shown = []
    for at in own[columns["date"][own] == columns["date"][own].max()].tolist() if len(own) else ():
        part = columns["part"][at] if isinstance(columns["part"][at], str) else ""
        shown += [] if part else [("", "start_date", str(columns["start_date"][at])[:10])]
        for name in (name for name in NUMBERS if not np.isnan(columns[name][at])):
            if (name, columns[name][at]) not in (("limited", 0), ("split", 1)) and not (part and name == "start_level"):
                shown.append((part, name, f"{columns[name][at]:,.8g}"))
    return sorted(shown, key=lambda figure: figure[0])
