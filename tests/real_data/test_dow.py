"""The Dow, calculated from real closes, against its published levels."""

import pandas as pd
import pytest

from tests.support import real_data

pytestmark = pytest.mark.slow


def test_the_dow_matches_its_published_levels(desk):
    folder = real_data("dow")
    desk.do("load", folder / "inputs")
    desk.do("run", folder / "dow.toml")
    published = pd.read_csv(folder / "published_levels.csv", index_col="date")["level"]
    ours = desk.levels(index="dow").reindex(published.index)
    to_the_cent = int(((ours - published).abs() <= 0.005 + 1e-9).sum())
    worst = (ours / published - 1).abs().max(skipna=False) * 1e4
    print(f"Dow: {to_the_cent} of {len(published)} days to the cent; worst gap {worst:.2f} bp")
    assert len(published) == 2826
    assert to_the_cent >= 0.99 * 2826
    assert worst < 2
