"""Futures, cash and risk control indices against nine official series."""

import tomllib

import pandas as pd
import pytest

from index_pipelines import calculate
from tests.support import real_data

pytestmark = pytest.mark.slow

ROLLS = {
    "coffee": ({"root": "KC", "held": "HHKKNNUUZZZH", "roll_days": [5, 9]}, 0.2),
    "cocoa": ({"root": "CC", "held": "HHKKNNUUZZZH", "roll_days": [5, 9]}, 0.2),
    "cotton": ({"root": "CT", "held": "HHKKNNZZZZZH", "roll_days": [5, 9]}, 0.2),
    "sugar": ({"root": "SB", "held": "HHKKNNVVVHHH", "roll_days": [5, 9]}, 0.2),
    "vix-short": ({"root": "VX", "positions": [1, 2]}, 0.05),
    "vix-3-month": ({"root": "VX", "positions": [3, 4]}, 0.05),
    "vix-mid": ({"root": "VX", "positions": [4, 7]}, 0.05),
}


@pytest.mark.parametrize("name", ROLLS)
def test_a_futures_index_follows_the_official_one(name):
    folder = real_data("futures")
    terms, most_bp = ROLLS[name]
    rows = pd.read_csv(folder / "published_levels.csv", parse_dates=["date"])
    official = rows[rows["index"] == name].set_index("date")["level"]
    rules = tomllib.loads((folder / "coffee.toml").read_text())
    rules |= {"id": name, "base_date": official.index[0].date(), "base_value": official.iloc[0], "futures": terms}
    tables = {path.stem: pd.read_csv(path) for path in [*folder.glob("inputs/*.csv"), folder / "disruptions.csv"]}
    ours = calculate(rules, to=official.index[-1], **tables).levels()
    gap = (ours.reindex(official.index) / official - 1).abs().max(skipna=False) * 1e4
    print(f"{name}: {len(official):,} days, worst gap {gap:.4f} bp")
    assert (len(ours), gap < most_bp) == (len(official), True)


@pytest.mark.parametrize(("name", "most_points"), [("sofr-index", 1e-8), ("risk-control-5", 0.005)])
def test_the_rates_indices_from_the_command_line(desk, capsys, name, most_points):
    folder = real_data("rates")
    desk.do("load", folder / "inputs")
    desk.do("run", folder / f"{name}.toml")
    official = pd.read_csv(folder / f"published_{name}.csv").set_index("date")["level"]
    gaps = (desk.export("levels", index=name).set_index("date")["level"].reindex(official.index) - official).abs()
    with capsys.disabled():
        print(f"{name}: {len(official):,} days, worst gap {gaps.max():.2g} points")
    assert gaps.max(skipna=False) <= most_points
    desk.do("reconcile", name, folder / f"published_{name}.csv")
