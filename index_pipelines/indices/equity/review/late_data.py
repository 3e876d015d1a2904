"""Describes how a fixed review would differ if it were decided on the present data."""

import hashlib

import numpy as np
import pandas as pd

from index_pipelines.market.arrays import Day

LATE_DATA = "late_data"
"""The kind of the exception that reports such a difference."""
_MOST_NAMED = 20
"""The most securities that one notice names."""


def late_data_id(review: Day, fresh: pd.DataFrame | None) -> str:
    """Returns the id of a notice: a hash of the review's date and of the `fresh` weights, if there are any.

    An operator is told once for each id, and so is told again whenever further late data changes the outcome.
    """
    rows = [] if fresh is None else fresh[["security_id", "weight", "index_shares"]].to_numpy().tolist()
    facts = sorted(f"{security_id} {weight:.6f} {shares:.10g}" for security_id, weight, shares in rows)
    return hashlib.sha256("\n".join([LATE_DATA, str(review), *facts]).encode()).hexdigest()[:8]


def differences(fixed: pd.DataFrame, fresh: pd.DataFrame) -> str:
    """Describes how a review's `fresh` weights differ from the `fixed` weights, with joiners and leavers first.

    Index shares are compared only if the weights agree. The text is empty if neither differs.
    """
    rows = fixed.merge(fresh, on="security_id", how="outer", suffixes=("", "_fresh"))
    for column, template in (("weight", "{:.4%}"), ("index_shares", "{:,.10g} index shares")):
        old = rows[column].fillna(0.0)
        new = rows[f"{column}_fresh"].fillna(0.0)
        # A joiner or a leaver gets 1 added to its gap, which sorts it before any change of weight.
        joins_or_leaves = (old == 0) | (new == 0)
        gaps = (new - old).abs() + joins_or_leaves.astype(float)
        gaps = gaps[~np.isclose(old, new, rtol=1e-9, atol=0)]
        texts = [
            f"{rows['security_id'][row]} would {_describe_change(old[row], new[row], template)}"
            for row in gaps.sort_values(ascending=False, kind="stable").index[:_MOST_NAMED]
        ]
        if len(gaps) > _MOST_NAMED:
            texts.append(f"and {len(gaps) - _MOST_NAMED:,} more would differ")
        if texts:
            return "; ".join(texts)
    return ""


def _describe_change(old: float, new: float, template: str) -> str:
    """Returns the words that follow "would" for one security. `template` formats a value."""
    if not old:
        return f"join, at {template.format(new)}"
    if not new:
        return f"leave, from {template.format(old)}"
    return f"have {template.format(new)}, not {template.format(old)}"
