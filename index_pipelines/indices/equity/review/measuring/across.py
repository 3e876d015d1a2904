"""The functions that look across names."""

import numpy as np
import pandas as pd

from index_pipelines.indices.equity.review.candidates import mask_of, ranked
from index_pipelines.market.arrays import Floats, Ints, Mask


def across(name: str, x: Floats, by: Floats, groups: Ints, among: Mask, low: float = 0, high: float = 1) -> Floats:
    """A function over the names `among`, within each group; -1 is no group. Blanks are left out.

    A name that is not among them is held against the same figures, but has no rank.
    """
    rows, count = np.flatnonzero(among & ~np.isnan(x + by) & (groups >= 0)), groups.max(initial=0) + 2
    sizes = np.bincount(groups[rows], minlength=count)

    def total(values: Floats) -> Floats:
        return np.where(sizes > 0, np.bincount(groups[rows], values[rows], count), np.nan)[groups]

    if name in ("rank", "share_above"):
        order = ranked(by, mask_of(rows, len(x)))
        parts, above = pd.Series(x[order] if name == "share_above" else np.ones(len(order))), np.full(len(x), np.nan)
        above[order] = parts.groupby(groups[order]).cumsum() - parts
        return np.asarray(above + 1 if name == "rank" else above / total(x))
    if name in ("median", "winsorize"):
        by_group = pd.Series(x[rows]).groupby(groups[rows])
        cuts = [
            by_group.quantile(at).reindex(groups).to_numpy() for at in ((0.5,) if name == "median" else (low, high))
        ]
        return np.asarray(cuts[0] if name == "median" else np.clip(x, *cuts))
    if name in ("sum", "share"):
        return total(x) if name == "sum" else x / total(x)
    mean = total(x) / sizes[groups]
    if name == "mean":
        return mean
    deviation = np.sqrt(total((x - mean) ** 2) / sizes[groups])
    # Equal values can leave a deviation in the last digits, which would give noise in place of a blank.
    return np.where(deviation > 1e-13 * np.abs(mean), (x - mean) / deviation, np.nan)
