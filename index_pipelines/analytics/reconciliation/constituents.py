"""Compares our members, index shares and prices with a provider's constituent file, security by security."""

import datetime as dt

import pandas as pd

from index_pipelines.errors import InputError
from index_pipelines.indices.history import History
from index_pipelines.indices.panel import Panel
from index_pipelines.market.arrays import as_day

_TOLERANCE = 1e-6
# Whole numbers of shares are taken to be exact, and not rounded, if their median is below this.
_EXACT_SHARES_BELOW = 10_000
_MOST_DECIMALS = 12


def constituent_differences(history: History, variant: str, day: dt.date, theirs: pd.DataFrame) -> pd.DataFrame:
    """Returns a row for each `field` of each security that differs at a close, with the values `ours` and `theirs`.

    Index shares have no natural size, so their shares and weights are first scaled by the median ratio to ours.
    """
    position = history.position_of(as_day(day))
    is_variant = theirs["variant"].fillna(variant).eq(variant)
    is_day = theirs["date"].fillna(pd.Timestamp(day)).eq(pd.Timestamp(day))
    theirs = theirs[is_variant & is_day]
    if theirs.empty:
        raise InputError(f"the constituent file has no {variant} lines for {day}. Check --date and --variant.")
    ours = Panel(history, variant, position, position).lines().set_index("security_id")
    theirs = theirs.set_index("security_id")
    differences = [(security_id, "member", 1.0, 0.0) for security_id in ours.index.difference(theirs.index)]
    differences += [(security_id, "member", 0.0, 1.0) for security_id in theirs.index.difference(ours.index)]
    common = ours.index.intersection(theirs.index)
    for field in ("index_shares", "price", "weight"):
        their_values = theirs[field][common].dropna()
        # With shares and prices to go by, the weights would only repeat their differences for every member.
        if their_values.empty or (field == "weight" and theirs["index_shares"].notna().any()):
            continue
        our_values = ours[field][their_values.index]
        is_scaled = field != "price"
        scale = float((our_values / their_values).median()) if is_scaled else 1.0
        rounding = _rounding_error(their_values, 0 if field == "index_shares" else 2) * scale
        allowed = rounding + _TOLERANCE * our_values
        if is_scaled:
            # The scale comes from a rounded value too, and its error grows with the value that it multiplies.
            allowed = allowed + our_values * rounding / our_values.median()
        differs = (their_values * scale - our_values).abs() > allowed
        for security_id in their_values.index[differs]:
            differences.append((security_id, field, our_values[security_id], their_values[security_id] * scale))
    table = pd.DataFrame(differences, columns=["security_id", "field", "ours", "theirs"])
    return table.sort_values(["field", "security_id"], ignore_index=True)


def _rounding_error(values: pd.Series, fewest_decimals: int) -> float:
    """Returns half of the last digit that a column shows, or 0 for small whole numbers of shares, which are exact."""
    decimals = _MOST_DECIMALS
    for places in range(fewest_decimals, _MOST_DECIMALS):
        if (values - values.round(places)).abs().max() < 1e-13 * values.abs().max():
            decimals = places
            break
    if decimals == 0 and values.median() < _EXACT_SHARES_BELOW:
        return 0.0
    return 0.5 * 10.0**-decimals
