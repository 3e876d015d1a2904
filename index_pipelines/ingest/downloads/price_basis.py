"""What a file's own splits and adjusted closes show its closes to be."""

from fractions import Fraction

import numpy as np
import pandas as pd

from index_pipelines.market.unadjusting import TELLING_SPLIT, split_shown

# A step of the adjustment that is smaller than this is a dividend, and no stock dividend.
_SMALLEST_SPLIT = np.log(1.045)


def basis_shown(rows: pd.DataFrame) -> str | None:
    """`nothing` or `splits`, as what the closes are adjusted for; `inverted`; or None if the file cannot tell.

    `rows` has `security_id`, `date`, `close`, `adjusted` and `split`, in any order and with blanks.
    """
    rows = _with_eve(rows)
    with np.errstate(all="ignore"):
        move, step = np.log(rows["close"] / rows["eve"]).to_numpy(), np.log(rows["step"]).to_numpy()
    shown = split_shown(move, rows["split"].to_numpy())
    votes = {
        name: np.count_nonzero(shown == times) for name, times in (("nothing", 1), ("splits", 0), ("inverted", -1))
    }
    if any(votes.values()):
        return max(votes, key=lambda name: votes[name])
    large = np.flatnonzero((np.abs(step) > np.log(TELLING_SPLIT)) & (np.abs(step) < 20))
    if any(_is_simple(np.exp(abs(step[at]))) and abs(move[at] + step[at]) < abs(step[at]) / 3 for at in large):
        return "nothing"
    # Had the closes shown a split, the adjusted ones would have parted from them.
    largest = np.abs(step[np.isfinite(step)]).max(initial=0.0)
    # Adjusted closes that never part from them show nothing: they may have been written down day by day.
    return "splits" if 1e-5 < largest < _SMALLEST_SPLIT else None


def is_per_new_share(rows: pd.DataFrame) -> pd.Series:
    """By `security_id` and `date`: whether a `dividend` on the day of a split fits the adjusted closes better so."""
    rows = _with_eve(rows)
    rows = rows[(rows["dividend"] > 0) & (rows["split"] > 0) & (rows["split"] != 1)]
    paid = rows["eve"] * (1 - rows["split"] / rows["step"])
    fits = (paid - rows["dividend"] * rows["split"]).abs() < (paid - rows["dividend"]).abs()
    return fits.set_axis(pd.MultiIndex.from_frame(rows[["security_id", "date"]]))


def _with_eve(rows: pd.DataFrame) -> pd.DataFrame:
    rows = (
        rows[(rows["close"] > 0) & rows["date"].notna()]
        .sort_values(["security_id", "date"])
        .drop_duplicates(["security_id", "date"])
    )
    rows = rows.assign(factor=(rows["adjusted"] / rows["close"]).where(rows["adjusted"] > 0))
    before = rows.groupby("security_id")[["close", "factor"]].shift()
    return rows.assign(eve=before["close"], step=rows["factor"] / before["factor"])


def _is_simple(ratio: float) -> bool:
    return abs(ratio / float(Fraction(ratio).limit_denominator(4 if ratio < 2 else 2)) - 1) < 0.004
