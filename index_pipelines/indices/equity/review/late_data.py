"""Words what a fixed review would have been on the present data."""

import numpy as np
import pandas as pd

LATE_DATA = "late_data"
_MOST_NAMED = 20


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
