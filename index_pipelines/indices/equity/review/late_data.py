"""Says what a fixed review would have been on the present data."""

import hashlib

import numpy as np
import pandas as pd

from index_pipelines.market.arrays import Day

LATE_DATA = "late_data"
_MOST_NAMED = 20


def late_data_id(review: Day, fresh: pd.DataFrame | None) -> str:
    """Identifies a notice by the review and by the weights that it would now have, or by its having none.

    An operator is told once for each id, and so again whenever further late data changes the outcome.
    """
    rows = [] if fresh is None else fresh[["security_id", "weight", "index_shares"]].to_numpy().tolist()
    facts = sorted(f"{security_id} {weight:.6f} {shares:.10g}" for security_id, weight, shares in rows)
    return hashlib.sha256("\n".join([LATE_DATA, str(review), *facts]).encode()).hexdigest()[:8]


def differences(fixed: pd.DataFrame, fresh: pd.DataFrame) -> str:
    """How two sets of a review's weights differ, joiners and leavers first. Empty if they do not."""
    rows = fixed.merge(fresh, on="security_id", how="outer", suffixes=("", "_fresh"))
    for column, shown in (("weight", "{:.4%}"), ("index_shares", "{:,.10g} index shares")):
        old, new = rows[column].fillna(0.0), rows[f"{column}_fresh"].fillna(0.0)
        gaps = ((new - old).abs() + ((old == 0) | (new == 0)))[~np.isclose(old, new, rtol=1e-9, atol=0)]
        texts = [
            f"{rows['security_id'][at]} would "
            + (
                f"join, at {shown.format(new[at])}"
                if not old[at]
                else f"leave, from {shown.format(old[at])}"
                if not new[at]
                else f"have {shown.format(new[at])}, not {shown.format(old[at])}"
            )
            for at in gaps.sort_values(ascending=False, kind="stable").index[:_MOST_NAMED]
        ]
        if texts:
            return "; ".join(texts) + f"; and {len(gaps) - _MOST_NAMED:,} more would differ" * (len(gaps) > _MOST_NAMED)
    return ""
