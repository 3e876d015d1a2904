"""Reads a strategy index's `workings` table, which holds the figures behind each level, as a client would."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from index_pipelines.market.arrays import Floats

TRADING_COST = "trading cost"
"""The `part` of the row whose `accrual` is the cost of the trades on `start_date`."""

NUMBERS = {
    "start_level": "The level from which the day's level is calculated. Dividend points start from zero after a reset.",
    "underlying_start": (
        "The level of the underlying or the part on `start_date`: rounded, converted, and with no reverse split."
    ),
    "underlying": "The level of the underlying or the part at this close, on the same basis as `underlying_start`.",
    "exposure": (
        "The multiple of the underlying's return since the start that the index earns: the leverage factor, the risk "
        "control's exposure, or the weight of the part or the contract on `start_date`."
    ),
    "volatility": "The volatility that set a risk control index's exposure.",
    "rate": "The interest rate, with any spread.",
    "accrual": "Interest, less costs or the decrement, as a fraction of `start_level`.",
    "weight": "A part's weight at this close, before any reset, or the weight at which a currency was hedged.",
    "spot_start": "The units of the currency for one unit of the hedge currency, when the amounts to sell were fixed.",
    "forward_start": "The currency's one-month forward rate on `start_date`.",
    "spot": "The currency's spot rate at this close.",
    "forward": "The currency's one-month forward rate at this close.",
    "interpolated_forward": "The currency's forward rate to the month's last calculation day.",
    "hedge_result": "The forward's gain since the start, as a fraction of `start_level`.",
    "limited": "The loss that a loss limit, or the floor at zero, cancels, as a fraction of `start_level`.",
    "split": "The ratio of a reverse split on this day, or 1.",
    "dividends": "The day's dividends, in index points.",
}
"""The numeric columns of `workings`, in order, each with its description."""


# How each figure is named and written for a person.
_SHOWN_AS = {
    "start_date": ("Start date", ""),
    "start_level": ("Start level", ",.{decimals}f"),
    # An underlying can be a settlement of 0.1823, which two decimals would not show.
    "underlying_start": ("Underlying at the start", ",.8g"),
    "underlying": ("Underlying at this close", ",.8g"),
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
    """Returns the columns of some rows of `workings` as arrays. The rows must have every column, in the usual order."""
    # The numbers are the last columns, and taking them out together is several times quicker than one by one.
    numbers = rows.iloc[:, -len(NUMBERS) :].to_numpy(float).T
    keys = {name: rows[name].to_numpy() for name in ("date", "variant", "part", "start_date")}
    return keys | dict(zip(NUMBERS, numbers, strict=True))


def changes_in(columns: Mapping[str, NDArray[Any]]) -> dict[str, Floats]:
    """Returns the four terms that each row adds to the change since `start_level`, as fractions of that level."""
    start = columns["underlying_start"]
    growth = np.divide(columns["underlying"], start, out=np.ones(len(start)), where=np.nan_to_num(start) != 0)
    terms = {
        "underlying": columns["exposure"] * (growth - 1),
        **{name: columns[name] for name in ("accrual", "hedge_result", "limited")},
    }
    return {name: np.where(np.isnan(values), 0.0, values) for name, values in terms.items()}


def last_working(rows: pd.DataFrame, variant: str | None = None) -> list[tuple[str, str, str]]:
    """Lists the part, the column and the value of each figure of the last day, with enough digits to check it."""
    return [
        (part, name, value if isinstance(value, str) else f"{value:,.8g}")
        for part, name, value in _last_figures(rows, variant)
    ]


def formatted_working(rows: pd.DataFrame, variant: str, decimals: int) -> list[tuple[str, str, str]]:
    """Lists the figures of the last day as a report shows them: with names in words, and fractions as percentages.

    `decimals` are those to which the index's level is published.
    """
    return [
        (part, _SHOWN_AS[name][0], format(value, _SHOWN_AS[name][1].format(decimals=decimals)))
        for part, name, value in _last_figures(rows, variant)
    ]


def _last_figures(rows: pd.DataFrame, variant: str | None) -> list[tuple[str, str, float | str]]:
    """Lists the part, column and value of each figure of the last day. The index's figures have "" as their part."""
    columns = arrays_of(rows)
    variant_rows = np.flatnonzero(columns["variant"] == variant) if variant else np.arange(len(rows))
    if not len(variant_rows):
        return []
    dates = columns["date"][variant_rows]
    figures: list[tuple[str, str, float | str]] = []
    for row in variant_rows[dates == dates.max()].tolist():
        part = columns["part"][row] if isinstance(columns["part"][row], str) else ""
        if not part:
            figures.append(("", "start_date", str(columns["start_date"][row])[:10]))
        for name in NUMBERS:
            value = columns[name][row]
            has_no_effect = (name, value) in (("limited", 0), ("split", 1))
            repeats_index_row = part and name == "start_level"
            if not (np.isnan(value) or has_no_effect or repeats_index_row):
                figures.append((part, name, value))
    return sorted(figures, key=lambda figure: figure[0])
