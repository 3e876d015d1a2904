"""The official Nifty 50 leveraged and inverse indices, from their underlying."""

import pandas as pd
import pytest

from tests.support import real_data


@pytest.mark.slow
@pytest.mark.parametrize(("index", "limit_bp"), [("nifty-2x", 1), ("nifty-inverse", 2.5)])
def test_the_official_series_is_met_within_its_rounding(desk, index, limit_bp):
    folder = real_data("strategies")
    desk.do("load", folder / "inputs")
    desk.do("run", folder / f"{index}.toml")
    published = pd.read_csv(folder / f"published_{index}.csv", index_col="date")["level"]
    gaps = (desk.levels(index=index) / published - 1).abs() * 1e4
    desk.do("reconcile", index, folder / f"published_{index}.csv", "--tolerance-bp", limit_bp)
    print(f"{index}: {gaps.count()} days, worst gap {gaps.max():.2f} bp")
    assert gaps.count() == 63
    assert gaps.max() < limit_bp
