"""Holds our members, shares and prices against a provider's file, line by line."""

import datetime as dt

import pandas as pd

from index_pipelines.errors import InputError
from index_pipelines.indices.history import History
from index_pipelines.indices.panel import Panel
from index_pipelines.market.arrays import as_day

_TOLERANCE = 1e-6


def constituent_differences(history: History, variant: str, day: dt.date, theirs: pd.DataFrame) -> pd.DataFrame:
    """A row for each `field` of each security that differs at a close, with `ours` and `theirs`.

    Index shares have no natural size, so theirs are first scaled by the usual ratio between the two.
    """
    at = history.position_of(as_day(day))
    theirs = theirs[
        theirs["variant"].fillna(variant).eq(variant) & theirs["date"].fillna(pd.Timestamp(day)).eq(pd.Timestamp(day))
    ]
    if theirs.empty:
        raise InputError(f"the constituent file has no {variant} lines for {day}. Check --date and --variant.")
    ours, theirs = Panel(history, variant, at, at).lines().set_index("security_id"), theirs.set_index("security_id")
    found = [(name, "member", 1.0, 0.0) for name in ours.index.difference(theirs.index)]
    found += [(name, "member", 0.0, 1.0) for name in theirs.index.difference(ours.index)]
    common = ours.index.intersection(theirs.index)
    for field in ("index_shares", "price", "weight"):
        stated = theirs[field][common].dropna()
        # With shares and prices to go by, a weight would only repeat their differences on every line.
        if stated.empty or (field == "weight" and theirs["index_shares"].notna().any()):
            continue
        own, scale = ours[field][stated.index], 1.0
        if field != "price":
            scale = float((own / stated).median())
        rounding = _rounding(stated, 0 if field == "index_shares" else 2) * scale
        differing = (stated * scale - own).abs() > rounding + _TOLERANCE * own + (
            own * rounding / own.median() if field != "price" else 0
        )
        found += [(name, field, own[name], stated[name] * scale) for name in stated.index[differing]]
    return pd.DataFrame(found, columns=["security_id", "field", "ours", "theirs"]).sort_values(
        ["field", "security_id"], ignore_index=True
    )


def _rounding(values: pd.Series, fewest: int) -> float:
    """Half of the last digit that a column shows. Small whole numbers of shares are exact."""
    places = next(
        (n for n in range(fewest, 12) if (values - values.round(n)).abs().max() < 1e-13 * values.abs().max()), 12
    )
    return 0.0 if places == 0 and values.median() < 10_000 else 0.5 * 10.0**-places
