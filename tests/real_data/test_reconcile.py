"""`reconcile` on real data: the Dow against its published levels, and the causes of planted faults."""

import re

import numpy as np
import pandas as pd
import pytest

from tests.real_data.planting import FAULTS, clean
from tests.support import real_data

pytestmark = pytest.mark.slow

EACH = 10


def test_the_dow_reconciles_but_for_its_four_bad_closes(desk):
    folder = real_data("dow")
    desk.do("load", folder / "inputs")
    desk.do("run", folder / "dow.toml")
    desk.do("reconcile", "dow", folder / "published_levels.csv", "--tolerance-bp", 2)
    desk.do("reconcile", "dow", real_data("vendor-files") / "fred_DJIA.csv", "--tolerance-bp", 2)
    answer = desk.attempt("reconcile", "dow", folder / "published_levels.csv", "--tolerance-bp", 0.5)
    print(answer.out)
    published = pd.read_csv(folder / "published_levels.csv", index_col="date")["level"]
    gaps = (desk.levels(index="dow") / published - 1).abs()
    assert answer.status == 1
    assert re.findall(r"\d{4}-\d\d-\d\d", answer.out) == gaps.index[gaps > 0.5e-4].tolist()
    assert answer.out.count("for 1 day") == 4
    assert "Cause:" not in answer.out


def trial(kind, seed):
    """Plants one fault, and says what `reconcile` makes of it."""
    name = "dow" if seed % 2 and kind != "stale_fx" else "eurozone-banks"
    theirs, ours, security_id = FAULTS[kind](np.random.default_rng([seed, list(FAULTS).index(kind)]), *clean(name))
    reconciliation = ours.index().reconcile(theirs.index().levels().round(2), tolerance_bp=0.5)
    causes = reconciliation.breaks[0].causes if reconciliation.breaks else []

    def is_true(cause):
        return cause.kind == kind and security_id in (None, cause.security_id)

    return {
        "kind": kind,
        "planted": 1,
        "1 bp or more": (is_of_concern := reconciliation.worst_gap_bp >= 1),
        "kind first": is_of_concern and bool(causes) and causes[0].kind == kind,
        "and security": is_of_concern and bool(causes) and is_true(causes[0]),
        "listed": is_of_concern and any(map(is_true, causes)),
        "certain": is_of_concern and reconciliation.breaks[0].certain,
        "wrongly certain": sum(gap.certain and not is_true(gap.causes[0]) for gap in reconciliation.breaks),
    }


def test_planted_faults_are_named():
    counts = (
        pd.DataFrame(trial(kind, seed) for kind in FAULTS for seed in range(EACH)).groupby("kind", sort=False).sum()
    )
    counts.loc["all"] = totals = counts.sum()
    print(counts.to_string())
    assert totals["planted"] >= 100
    assert totals["and security"] >= 0.9 * totals["1 bp or more"]
    assert totals["wrongly certain"] == 0
