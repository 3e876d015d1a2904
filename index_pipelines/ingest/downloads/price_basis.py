"""Works out what a file's closes are adjusted for, from the splits and the adjusted closes in the same file."""

from fractions import Fraction

import numpy as np
import pandas as pd

from index_pipelines.market.basis_tests import TELLING_SPLIT, split_shown

# A change in the adjustment factor that is smaller than this comes from a cash dividend, and not a stock dividend.
_SMALLEST_SPLIT = np.log(1.045)


def basis_shown(rows: pd.DataFrame) -> str | None:
    """Returns what the closes are adjusted for, `nothing` or `splits`, or None if the file does not show it.

    It returns `inverted` if the closes move against the splits, as when a 2-for-1 is written as 0.5. `rows` has
    `security_id`, `date`, `close`, `adjusted` and `split`, in any order and with blanks.
    """
    rows = with_previous_close(rows)
    with np.errstate(all="ignore"):
        move = np.log(rows["close"] / rows["eve"]).to_numpy()
        step = np.log(rows["step"]).to_numpy()
    # Each stated split votes: the closes fall on it, do not move on it, or move the opposite way.
    shown = split_shown(move, rows["split"].to_numpy())
    votes = {
        name: np.count_nonzero(shown == times) for name, times in (("nothing", 1), ("splits", 0), ("inverted", -1))
    }
    if any(votes.values()):
        return max(votes, key=lambda name: votes[name])
    # With no such evidence, a split shows as a step of a simple ratio in the factor, which the close's move offsets.
    large_steps = np.flatnonzero((np.abs(step) > np.log(TELLING_SPLIT)) & (np.abs(step) < 20))
    for row in large_steps:
        if _is_simple_ratio(np.exp(abs(step[row]))) and abs(move[row] + step[row]) < abs(step[row]) / 3:
            return "nothing"
    # If the closes were as quoted, any split would make a large step. So only small steps suggest adjusted closes.
    largest = np.abs(step[np.isfinite(step)]).max(initial=0.0)
    # A factor that never moves shows nothing, as the adjusted closes may have been recorded day by day.
    return "splits" if 1e-5 < largest < _SMALLEST_SPLIT else None


def is_per_new_share(rows: pd.DataFrame) -> pd.Series:
    """Says of each dividend on the day of a split whether the adjusted closes show it to be per new share.

    The result is indexed by `security_id` and `date`.
    """
    rows = with_previous_close(rows)
    rows = rows[(rows["dividend"] > 0) & (rows["split"] > 0) & (rows["split"] != 1)]
    # This is the dividend per old share that the step in the adjustment factor implies.
    paid = rows["eve"] * (1 - rows["split"] / rows["step"])
    fits = (paid - rows["dividend"] * rows["split"]).abs() < (paid - rows["dividend"]).abs()
    return fits.set_axis(pd.MultiIndex.from_frame(rows[["security_id", "date"]]))


def with_previous_close(rows: pd.DataFrame) -> pd.DataFrame:
    """Returns the rows that have a close, in order, with three more columns.

    `factor` is the adjusted close over the close, `step` is the factor over the day before's, and `eve` is the previous
    close.
    """
    rows = (
        rows[(rows["close"] > 0) & rows["date"].notna()]
        .sort_values(["security_id", "date"])
        .drop_duplicates(["security_id", "date"])
    )
    rows = rows.assign(factor=(rows["adjusted"] / rows["close"]).where(rows["adjusted"] > 0))
    before = rows.groupby("security_id")[["close", "factor"]].shift()
    return rows.assign(eve=before["close"], step=rows["factor"] / before["factor"])


def _is_simple_ratio(ratio: float) -> bool:
    """Says whether a ratio is within 0.4% of one that a split would have, such as 5/4, 3/2 or 7."""
    return abs(ratio / float(Fraction(ratio).limit_denominator(4 if ratio < 2 else 2)) - 1) < 0.004
