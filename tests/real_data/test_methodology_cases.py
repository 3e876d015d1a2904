"""The generated cases that come with the real data, each against the value that their README gives."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize

from tests.review.markets import members, review_rows
from tests.support import calculate, levels_of, market_in, real_data
from tests.timeline.scenes import held

pytestmark = pytest.mark.slow


def run(case):
    folder = real_data("methodology-cases") / case
    return calculate((folder / "rulebook.toml").read_text(), market_in(folder))


@pytest.mark.parametrize(
    ("case", "day", "level"),
    [
        ("ice-merger-proforma", "2024-07-12", 1066.67),
        ("ice-cash-deal-blocks-update", "2024-04-15", 1060),
        ("ice-added-no-weekly", "2024-04-15", 1050),
        ("ice-backtest-weights", "2015-06-22", 1155),
    ],
)
def test_levels(case, day, level):
    assert levels_of(run(case))[day] == pytest.approx(level, abs=0.005)


@pytest.mark.parametrize(
    ("case", "day", "millions"),
    [
        ("ice-merger-proforma", "2024-06-24", {"A": 2, "B": 1}),
        ("ice-merger-proforma-with-count", "2024-06-24", {"A": 26, "B": 25}),
        ("ice-proforma-small-update", "2024-06-24", {"A": 1.04, "B": 1.2}),
        ("ice-spac-entity", "2024-06-24", {"A": 1, "B": 1}),
        ("ice-halted-dropped", "2024-09-23", {"A": 3, "B": 2, "C": 1}),
        ("ice-exit-on-effective-date", "2024-09-23", {"A": 3, "C": 1}),
    ],
)
def test_holdings(case, day, millions):
    assert held(run(case), day) == pytest.approx(millions)


@pytest.mark.parametrize(
    ("case", "name", "last_in", "first_out"),
    [
        ("r-suspension-intraday", "E00", "2023-04-20", "2023-04-21"),
        ("r-bankruptcy-on-m", "E00", "2023-05-02", "2023-05-03"),
        ("kix-mid-quarter", "K03", "2023-10-02", "2023-10-03"),
    ],
)
def test_leavers(case, name, last_in, first_out):
    results = run(case)
    assert (name in held(results, last_in), name in held(results, first_out)) == (True, False)


def test_the_bankrupt_names_fall_reaches_the_level():
    # Its fall of 90% counts at its weight in April's review. At March's weight of 3.67%, the level would be 967.
    prices = pd.read_csv(real_data("methodology-cases") / "r-bankruptcy-on-m" / "prices.csv")
    closes = prices.pivot_table("close", "date", "security_id")
    covariance = np.log(closes[:"2023-04-25"].tail(253)).diff().cov().to_numpy() * 1e4
    # Weights in proportion to the minimum of this function have equal risk contributions.
    sizes = minimize(
        lambda x: x @ covariance @ x / 2 - np.log(x).sum(), np.ones(24), bounds=[(1e-6, None)] * 24, tol=1e-14
    ).x
    level = levels_of(run("r-bankruptcy-on-m")).iloc[-1]
    assert level == pytest.approx(1000 * (1 - 0.9 * sizes[0] / sizes.sum()), abs=0.005)
    assert level == pytest.approx(967, abs=2.5)


def test_the_second_five_forty_pass():
    weights = review_rows(run("r-540-second-pass"), "weights", "2023-03-31")["weight"]
    assert weights[["E04", "E06", "E07"]].tolist() == pytest.approx([0.01566, 0.05, 0.05427], abs=5e-6)


def test_risx_takes_the_class_that_passes():
    assert members(run("risx-two-classes"), "2023-06-16") & {"BRKA", "BRKB"} == {"BRKB"}
