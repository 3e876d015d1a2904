"""The formula functions that look across securities, such as `rank`, `median` and `share`."""

import numpy as np
import pandas as pd

from index_pipelines.indices.equity.review.candidates import mask_of, ranked
from index_pipelines.market.arrays import Floats, Ints, Mask


def across(name: str, x: Floats, by: Floats, groups: Ints, among: Mask, low: float = 0, high: float = 1) -> Floats:
    """Evaluates the function `name` of `x` over the securities `among`, within each group. Blanks are left out.

    `groups` has each security's group, or -1 for none. `by` orders the securities for `rank` and `share_above`, and
    `low` and `high` are the quantiles of `winsorize`. A security outside `among` is compared with the same figures, but
    has no rank.
    """
    rows = np.flatnonzero(among & ~np.isnan(x + by) & (groups >= 0))
    # One more, empty group is added at the end, where the code -1 finds it.
    group_count = groups.max(initial=0) + 2
    sizes = np.bincount(groups[rows], minlength=group_count)

    def group_total(values: Floats) -> Floats:
        """Returns, for each security, the total of some values over its group."""
        return np.where(sizes > 0, np.bincount(groups[rows], values[rows], group_count), np.nan)[groups]

    if name in ("rank", "share_above"):
        order = ranked(by, mask_of(rows, len(x)))
        # A rank counts the securities above, and `share_above` adds up their values.
        amounts = pd.Series(x[order] if name == "share_above" else np.ones(len(order)))
        total_above = np.full(len(x), np.nan)
        total_above[order] = amounts.groupby(groups[order]).cumsum() - amounts
        return np.asarray(total_above + 1 if name == "rank" else total_above / group_total(x))
    if name in ("median", "winsorize"):
        by_group = pd.Series(x[rows]).groupby(groups[rows])

        def group_quantile(fraction: float) -> Floats:
            return np.asarray(by_group.quantile(fraction).reindex(groups).to_numpy())

        if name == "median":
            return group_quantile(0.5)
        return np.asarray(np.clip(x, group_quantile(low), group_quantile(high)))
    if name == "sum":
        return group_total(x)
    if name == "share":
        return x / group_total(x)
    mean = group_total(x) / sizes[groups]
    if name == "mean":
        return mean
    # The remaining function is the z-score.
    deviation = np.sqrt(group_total((x - mean) ** 2) / sizes[groups])
    # Equal values can leave a deviation in the last digits, which would give noise in place of a blank.
    return np.where(deviation > 1e-13 * np.abs(mean), (x - mean) / deviation, np.nan)
