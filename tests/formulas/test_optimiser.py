"""The optimiser against closed forms, its optimality conditions, and SciPy on a plain covariance."""

import re
import subprocess
import sys
from functools import cache

import cvxpy
import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize

from index_pipelines import IndexPipelinesError, calculate
from index_pipelines.errors import CappingError
from index_pipelines.indices.equity.review.weighting.optimiser import Risk, optimise
from tests.formulas.small import RULES
from tests.support import assert_has_values

DAYS, IDS = pd.bdate_range("2024-01-01", "2025-05-30"), [f"S{n:02}" for n in range(12)]
FIRST, SECOND = "2024-05-01", "2025-05-01"
SIZES, CARBON = np.arange(12, 0, -1.0), np.array([900, 50, 400, 30, 700, 80, 20, 300, 60, 10, 500, 40.0])
SHARED_RULES = RULES | {"calendar": "weekdays", "base_date": FIRST, "schedule": {"reconstitution_dates": [SECOND]}}


@cache
def closes():
    random = np.random.default_rng(7)
    moves = random.normal(0, 0.01, (len(DAYS), 1)) * np.linspace(0.3, 1.8, 12) + random.normal(0, 0.01, (len(DAYS), 12))
    return pd.DataFrame(100 * np.exp(moves.cumsum(axis=0)), DAYS, IDS)


def covariance(day):
    return np.log(closes()).diff().loc[:day].tail(60).cov().to_numpy() * 1e4


def run(by="minimum_variance", weighting=None, events=None, **rules):
    tables = {
        "securities": pd.DataFrame({"security_id": IDS, "currency": "USD", "industry": ["a", "b", "c"] * 4}),
        "prices": closes(),
        "attributes": pd.DataFrame({"date": DAYS[0], "security_id": IDS, "size": SIZES, "carbon": CARBON}),
    } | ({"corporate_actions": pd.DataFrame(events)} if events else {})
    parent = calculate(SHARED_RULES | {"id": "big", "weighting": {"by": "attributes.size"}}, **tables)
    weighting = {"by": by, "return_days": 60, **(weighting or {})}
    return calculate(SHARED_RULES | {"parent": "big", "weighting": weighting} | rules, follows=[parent], **tables)


def weights(index, day=FIRST):
    rows = index.table("weights").loc[lambda rows: rows["implementation_date"] == day]
    return rows.set_index("security_id")["weight"].reindex(IDS, fill_value=0).to_numpy()


def by_scipy(matrix, *rows, target=0, most=1.0):
    constraints = [{"type": "eq", "fun": lambda w: w.sum() - 1}, *({"type": "ineq", "fun": row} for row in rows)]
    start, bounds = np.full(12, 1 / 12), [(0, most)] * 12
    return minimize(
        lambda w: (w - target) @ matrix @ (w - target), start, bounds=bounds, constraints=constraints, tol=1e-14
    ).x


def test_the_optimality_conditions_hold_under_a_cap():
    optimum = weights(run(caps={"stock": {"limit": 0.2}}))
    margins, free = covariance(FIRST) @ optimum, (optimum > 1e-6) & (optimum < 0.2 - 1e-6)
    assert optimum.sum() == pytest.approx(1, abs=1e-14)
    assert 0.2 - 1e-8 < optimum.max() <= 0.2 + 1e-12
    assert (optimum == 0).any()
    assert np.ptp(margins[free]) < 1e-6
    assert margins[optimum == 0].min() > margins[free].mean() > margins[optimum > 0.2 - 1e-6].max()


def test_ledoit_and_wolfs_covariance_is_as_they_define_it():
    returns = np.log(closes()).diff().tail(30).to_numpy()
    centred = returns - returns.mean(axis=0)
    sample = centred.T @ centred / 30
    target = np.trace(sample) / 12 * np.eye(12)
    distance = ((sample - target) ** 2).sum()
    shrinkage = min(sum(((np.outer(row, row) - sample) ** 2).sum() for row in centred) / 30**2, distance) / distance
    assert 0.05 < shrinkage < 0.95
    assert Risk.of(returns, "ledoit_wolf").covariance(12) == pytest.approx(
        shrinkage * target + (1 - shrinkage) * sample, rel=1e-12
    )


def test_more_names_than_returns_give_the_closed_form():
    risk = Risk.of(np.random.default_rng(1).normal(0, 0.01, (10, 40)), "ledoit_wolf")
    expected = np.linalg.solve(risk.covariance(40), np.ones(40))
    assert (expected > 0).all()
    assert optimise(risk, 40, []) == pytest.approx(expected / expected.sum(), abs=1e-7)


def test_with_no_constraint_the_least_tracking_error_is_the_parent():
    assert weights(run("minimum_tracking_error")) == pytest.approx(SIZES / SIZES.sum(), abs=1e-6)


def test_tracking_error_counts_the_parents_members_that_are_screened_out():
    bounds = {"half": {"measure": "attributes.carbon", "against": "parent", "max": 0.5}}
    index = run("minimum_tracking_error", bounds=bounds, screens={"worst": {"rule": "attributes.carbon < 900"}})
    parent = SIZES / SIZES.sum()
    rows = [lambda w: (0.5 * CARBON @ parent - CARBON @ w) / 100, lambda w: -w[0]]
    assert weights(index) == pytest.approx(by_scipy(covariance(FIRST), *rows, target=parent), abs=1e-5)


def test_a_path_falls_by_the_year_from_the_first_reviews_mean():
    path = {"measure": "attributes.carbon", "against": "base", "max": 1.0, "yearly_change": -0.07}
    index = run("minimum_tracking_error", bounds={"path": path})
    assert CARBON @ weights(index, SECOND) == pytest.approx(
        CARBON @ SIZES / SIZES.sum() * 0.93 ** (365 / 365.25), rel=1e-5
    )


def test_turnover_is_from_the_drifted_weights():
    free, held = run(), run(weighting={"max_turnover": 0.05})
    drifted = weights(held) * (closes().loc[SECOND] / closes().loc[FIRST]).to_numpy()
    turnovers = [np.abs(weights(index, SECOND) - drifted / drifted.sum()).sum() / 2 for index in (free, held)]
    assert turnovers[0] > 0.1
    assert turnovers[1] == pytest.approx(0.05, abs=1e-6)


def test_turnover_is_from_what_the_index_holds_after_a_replacement():
    # S08 is the best reserve, and takes the value of S00.
    selection = {"count": 8, "rank_by": "attributes.size", "replace_leavers": True}
    events = [{"security_id": "S00", "ex_date": "2024-09-03", "kind": "delisting"}]
    index = run(weighting={"max_turnover": 0.05}, selection=selection, events=events)
    shares, eve = pd.Series(weights(index), IDS) / closes().loc[FIRST], closes().loc["2024-09-02"]
    shares["S08"], shares["S00"] = shares["S00"] * eve["S00"] / eve["S08"], 0.0
    drifted = (shares * closes().loc[SECOND]).to_numpy()
    assert drifted[8] / drifted.sum() > 0.1
    assert np.abs(weights(index, SECOND) - drifted / drifted.sum()).sum() / 2 == pytest.approx(0.05, abs=1e-6)


def test_constraints_relax_in_order_and_each_relaxation_is_recorded():
    # Under a cap of 30%, the least carbon is 0.3 * (10 + 20 + 30) + 0.1 * 40 = 22.
    rules = {"caps": {"stock": {"limit": 0.2}}, "bounds": {"low": {"measure": "attributes.carbon", "max": 15.0}}}
    relax = [{"rule": "caps.stock", "by": 0.05, "times": 2}, {"rule": "bounds.low", "by": 4.0, "times": 5}]
    index = run(weighting={"relax": relax}, **rules)
    bound, cap = index.table("exceptions").query("kind == 'relaxation'")["detail"][:2]
    assert_has_values(bound, "bounds.low", 8)
    assert_has_values(cap, "caps.stock", 0.1)
    assert weights(index) == pytest.approx(by_scipy(covariance(FIRST), lambda w: 23 - CARBON @ w, most=0.3), abs=1e-5)


def test_no_solution_is_an_error_that_names_the_conflict():
    caps = {"stock": {"limit": 0.2}, "idle": {"per": "industry", "limit": 0.9}}
    with pytest.raises(CappingError) as error:
        run(caps=caps, bounds={"low": {"measure": "attributes.carbon", "max": 15.0}})
    assert re.findall(r"(?:caps|bounds)\.\w+", str(error.value)) == ["caps.stock", "bounds.low"]


def test_an_inaccurate_solve_is_an_error(monkeypatch):
    solve = cvxpy.Problem.solve
    monkeypatch.setattr(cvxpy.Problem, "solve", lambda *words, **options: solve(*words, **options, max_iter=3))
    with pytest.raises(IndexPipelinesError, match="no accurate weights"):
        run()


@pytest.mark.slow
def test_the_solver_and_the_parser_are_imported_only_when_used():
    code = "import sys, index_pipelines.api as a; a.load_rulebook(a.SHIPPED / 'risx.toml');"
    assert (
        subprocess.check_output([sys.executable, "-c", code + "print({'cvxpy', 'lark'} & set(sys.modules))"])
        == b"set()\n"
    )
