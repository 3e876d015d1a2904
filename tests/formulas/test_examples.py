"""The example rulebooks that `rulebook examples` lists: each is short, is valid, and runs."""

import pytest

from index_pipelines.demo.install import install_demo
from index_pipelines.rulebook.loader import rulebooks_in
from index_pipelines.rulebook.template import EXAMPLES
from index_pipelines.store.registry import register

NAMES = list(rulebooks_in(EXAMPLES))


def test_each_example_is_short_and_says_what_it_leaves_out(desk, monkeypatch):
    monkeypatch.chdir(desk.folder)
    assert [line.split()[0] for line in desk.do("rulebook", "examples").out.splitlines()[1:]] == NAMES
    assert len(NAMES) == 28
    for name in NAMES:
        # No shipped index is a mix of equities and futures, so this example follows the demo's.
        own_mix = ["--underlying", "kix"] if name == "volatility-target" else []
        desk.do("rulebook", "new", "--example", name, *own_mix)
        text = (desk.folder / f"{name}.toml").read_text(encoding="utf-8")
        assert len(text.splitlines()) < 50
        assert "# Left out: " in text
        assert desk.do("rulebook", "check", f"{name}.toml").out == f"{name} is valid.\n"
    assert "Did you mean 'momentum'?" in desk.refused("rulebook", "new", "mine", "--example", "momentun")


def test_an_example_takes_only_the_sources_that_its_kind_has(desk, monkeypatch):
    monkeypatch.chdir(desk.folder)
    for name in ("trend", "commodity-roll", "momentum"):
        assert "--underlying needs" in desk.refused("rulebook", "new", "--example", name, "--underlying", "kix")
    assert "parent" in desk.refused("rulebook", "new", "--example", "commodity-roll", "--parent", "kix")
    assert "follows stack-allocation" in desk.do("rulebook", "new", "--example", "volatility-target").err


@pytest.mark.slow
def test_every_example_runs_on_the_demo_market(desk, monkeypatch):
    monkeypatch.chdir(desk.folder)
    for rulebook in install_demo(desk.home):
        register(desk.home, rulebook)
    desk.do("run", "ice-us-500", "ice-us-1000", "ice-us-3000", "ice-us-small-2000", "stack-allocation")
    for name in NAMES:
        desk.do("rulebook", "new", "--example", name)
    print(desk.do("run", *(f"{name}.toml" for name in NAMES)).out)
    assert {name for (name,) in desk.query("SELECT index_id FROM levels WHERE date = '2025-06-30'")} >= {*NAMES}
    [costs] = desk.query(
        "SELECT sum(accrual) FROM workings WHERE index_id = 'volatility-target' AND part = 'trading cost'"
    )
    assert costs[0] < 0
