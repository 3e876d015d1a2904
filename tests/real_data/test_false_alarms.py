"""How often each flag is raised on real data. Run with -s to see the counts and a sample of each kind."""

from functools import cache

import pytest

from index_pipelines.indices.equity.quality.flags import FLAG_KINDS, market_flags
from index_pipelines.rulebook.data_checks import DataChecks
from tests.support import calculate, market_in, real_data

pytestmark = pytest.mark.slow


@cache
def market(name):
    return market_in(real_data(name) / "inputs")


def report(name, flags):
    print(f"\n{name}: {len(flags)} flags")
    for kind in FLAG_KINDS:
        rows = flags[flags["kind"] == kind]
        print(f"{kind}: {len(rows)}")
        for row in rows.sample(min(len(rows), 10), random_state=0).itertuples():
            print(f"  {row.date:%Y-%m-%d} {row.security_id} {row.detail.partition('. Check')[0]}")


@pytest.mark.parametrize("name", ["dow", "eurozone-banks", "us-market"])
def test_flags_are_rare(name):
    flags = market_flags(market(name), DataChecks())
    report(name, flags)
    closes = len(market(name).table("prices"))
    print(f"among {closes:,} closes")
    assert len(flags) < closes / 1000


def test_the_members_of_a_large_cap_index_have_few_flags_and_the_known_errors_among_them():
    rules = (real_data("us-market") / "us-500.toml").read_text()
    flags = calculate(rules, market("us-market"))["exceptions"].query("kind in @FLAG_KINDS")
    report("us-500", flags)
    assert {"PCAR", "V"} <= set(flags[flags["kind"] == "share_count_jump"]["security_id"])
    assert len(flags) < 100
