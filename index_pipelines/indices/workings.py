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


# How each figure is named and written for a person.
_SHOWN_AS = {
    "start_date": ("Start date", ""),
    "start_level": ("Start level", ",.2f"),
    "underlying_start": ("Underlying at the start", ",.2f"),
    "underlying": ("Underlying at this close", ",.2f"),
    "exposure": ("Exposure", ",.2%"),
    "volatility": ("Volatility", ".2%"),
    "rate": ("Interest rate", ".3%"),
    "accrual": ("Accrual", "+.4%"),
    "weight": ("Weight", ".2%"),
    "spot_start": ("Spot at the start", ",.4f"),
    "forward_start": ("Forward at the start", ",.4f"),
    "spot": ("Spot", ",.4f"),
    "forward": ("Forward", ",.4f"),
    "interpolated_forward": ("Interpolated forward", ",.4f"),
    "hedge_result": ("Hedge result", "+.4%"),
    "limited": ("Given back by the limit", "+.4%"),
    "split": ("Reverse split", ",.6g"),
    "dividends": ("Dividends, in points", ",.2f"),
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
    """Lists the part, the column and the value of each figure of the last day, with enough digits to check it."""
    return [
        (part, name, value if isinstance(value, str) else f"{value:,.8g}")
        for part, name, value in _last_figures(rows, variant)
    ]


def formatted_working(rows: pd.DataFrame, variant: str) -> list[tuple[str, str, str]]:
    """Lists the same figures as a report shows them: with names in words, and fractions as percentages."""
    return [
        (part, _SHOWN_AS[name][0], format(value, _SHOWN_AS[name][1]))
        for part, name, value in _last_figures(rows, variant)
    ]


def _last_figures(rows: pd.DataFrame, variant: str | None) -> list[tuple[str, str, float | str]]:
    columns = arrays_of(rows)
    lines = np.flatnonzero(columns["variant"] == variant) if variant else np.arange(len(rows))
    if not len(lines):
        return []
    figures: list[tuple[str, str, float | str]] = []
    for line in lines[columns["date"][lines] == columns["date"][lines].max()].tolist():
        part = columns["part"][line] if isinstance(columns["part"][line], str) else ""
        if not part:
            figures.append(("", "start_date", str(columns["start_date"][line])[:10]))
        for name in NUMBERS:
            value = columns[name][line]
            says_nothing = (name, value) in (("limited", 0), ("split", 1)) or (part and name == "start_level")
            if not (np.isnan(value) or says_nothing):
                figures.append((part, name, value))
    return sorted(figures, key=lambda figure: figure[0])
