"""KIX's caps against the holdings of KBWP, a fund whose index is capped by the same rule."""

import pandas as pd
import pytest

from index_pipelines.indices.equity.review.caps.capping import apply_caps
from tests.support import real_data, rulebook_of


@pytest.mark.slow
def test_capped_february_weights_drift_to_those_observed_in_march_2022():
    fund = pd.read_csv(real_data("us-market/kbwp_march_2022.csv"), index_col="security_id")
    caps = list(rulebook_of({"extends": "kix", "id": "kbwp"}).caps.values())
    sizes = fund["market_cap_2022_02_28"].to_numpy()

    growth = fund["close_when_observed"] * fund["split_factor"] / fund["close_2022_02_28"]
    values = apply_caps(sizes / sizes.sum(), caps) * growth
    gaps_bp = (values / values.sum() - fund["observed_weight"]).abs() * 1e4

    print(f"Worst gap of {len(fund)} weights: {gaps_bp.max():.3f} bp, for {gaps_bp.idxmax()}")
    assert len(fund) == 24
    assert (gaps_bp < 1).all()
