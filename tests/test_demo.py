"""The `demo` command calculates every shipped index on generated data, and writes a report for each."""

import re

import pytest

from index_pipelines import open_home
from index_pipelines.analytics.attribution import daily_contributions
from index_pipelines.api import history_of
from index_pipelines.indices.panel import Panel
from index_pipelines.rulebook.loader import SHIPPED, rulebooks_in
from tests.desk import Desk
from tests.support import ROOT

SHIPPED_IDS = list(rulebooks_in(SHIPPED))


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    desk = Desk(tmp_path_factory.mktemp("demo"))
    desk.summary = desk.do("demo").out
    return desk


@pytest.mark.slow
def test_the_summary_has_all_ten_and_says_that_the_data_is_generated(demo):
    assert len(SHIPPED_IDS) == 10
    assert "generated" in demo.summary
    assert "index-pipelines ui" in demo.summary
    spans = demo.query("SELECT index_id, max(date) - min(date) FROM levels GROUP BY ALL")
    assert {index_id for index_id, days in spans if days >= 730} == {
        *SHIPPED_IDS,
        "europe",
        "stack-basket",
        "stack-hedged",
        "stack-futures",
    }


@pytest.mark.slow
def test_events_of_every_sort_reach_an_index(demo):
    kinds = {kind for (kind,) in demo.query("SELECT DISTINCT kind FROM adjustments")}
    assert kinds >= {
        *("cash_dividend", "special_dividend", "split", "consolidation", "rights_issue", "spin_off"),
        *("merger", "takeover", "bankruptcy", "share_update"),
    }
    assert demo.query("FROM universe WHERE reason LIKE 'selected: a new listing%'")
    assert demo.query("FROM exceptions WHERE security_id = 'US0310' AND kind = 'stale_price'")


@pytest.mark.slow
def test_caps_bind(demo):
    capped = demo.query("SELECT DISTINCT index_id FROM weights WHERE weight < uncapped_weight - 0.001")
    assert {index_id for (index_id,) in capped} >= {"kix", "risx", "eurozone-banks-select"}


def test_no_source_file_names_a_shipped_index():
    names = re.compile("|".join(rf"""["']{re.escape(index_id)}["']""" for index_id in SHIPPED_IDS))
    sources = [path for folder in ("index_pipelines", "assets", "schedules") for path in (ROOT / folder).rglob("*.py")]
    assert len(sources) > 50
    assert [path.name for path in sources if names.search(path.read_text(encoding="utf-8"))] == []


@pytest.mark.slow
def test_contributions_sum_to_the_return_on_every_day(demo):
    store, gaps = open_home(demo.path), {}
    for index_id in store.ids():
        record = history_of(store.index(index_id))
        for variant in record.rulebook.variants if record.rulebook.member_rules and not record.rulebook.follows else ():
            parts = daily_contributions(Panel(record, variant, 0, len(record.days) - 1))
            returns = record.level_rows(variant)["level"].pct_change().to_numpy()[1:]
            gaps[index_id, variant] = abs(sum(parts.values()).sum(axis=1) - returns).max()
    print(f"{len(gaps)} variants of {len({name for name, _ in gaps})} indices; worst gap {max(gaps.values()):.1e}")
    assert len({index_id for index_id, _ in gaps if not index_id.startswith("europe-")}) == 9
    assert ("europe-es", "gross") in gaps
    assert all(gap < 1e-12 for gap in gaps.values())


@pytest.mark.slow
def test_each_index_has_a_factsheet_that_the_overview_links(demo):
    overview = (demo.path / "reports" / "_overview.html").read_text(encoding="utf-8")
    for index_id in SHIPPED_IDS:
        assert f'href="{index_id}.html"' in overview
        assert "is generated" in (demo.path / "reports" / f"{index_id}.html").read_text(encoding="utf-8")
