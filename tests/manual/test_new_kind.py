"""The new kind of index in the page "Extending" works as it is printed: one module, and one line in the registry."""

import ast
import json
import re

import pytest

import index_pipelines
from index_pipelines import kinds
from index_pipelines.rulebook import kinds as registry
from tests.desk import TOY_DAYS, price_rows
from tests.support import ROOT

RULES = {"id": "mean", "base_date": TOY_DAYS[0], "base_value": 1000, "record_from": TOY_DAYS[0]}
RULES |= {"currency": "USD", "calendar": "XNYS", "geometric": ["A", "B"], "corrections": {"policy": "approval"}}


@pytest.fixture
def geometric(tmp_path_factory, monkeypatch):
    section = (
        (ROOT / "docs" / "explanation" / "extending.md")
        .read_text(encoding="utf-8")
        .partition("## A new kind of index")[2]
    )
    module, line = re.findall(r"(?s)```python\n(.*?)```", section)[:2]
    folder = tmp_path_factory.mktemp("kinds")
    (folder / "geometric.py").write_text(module, encoding="utf-8")
    monkeypatch.setattr(kinds, "__path__", [*kinds.__path__, str(folder)])
    monkeypatch.setattr(registry, "REGISTERED_KINDS", ast.literal_eval(f"{{{line}}}") | registry.REGISTERED_KINDS)


def test_it_is_run_gated_published_and_replayed(toy, geometric):
    """A and B go to 130 and 80, so the level is 1000 * sqrt(1.3 * 0.8). With B at 130 too, it is 1300."""
    toy.do("run", toy.rulebook(RULES))
    assert toy.levels(index="mean").iloc[-1] == pytest.approx(1019.803903)
    assert toy.files(TOY_DAYS[-1], "mean")["levels"]["published_level"].tolist() == [1019.80]

    toy.load(prices=price_rows(TOY_DAYS[-1:], B=[130]))
    toy.step(index="mean")
    assert json.loads(toy.do("status", "--json").out)["indices"][0]["standing"]["state"] == "held"
    toy.act("approve", "mean")
    assert toy.levels(index="mean").iloc[-1] == pytest.approx(1300)
    assert "close of B" in toy.export("restatements", index="mean")["cause"][0]
    assert "matches" in toy.do("replay", "mean").out
    assert "can run" in toy.do("check").out
    assert toy.do("report", "mean").out.strip().endswith("mean.html")

    twice = {
        "id": "twice",
        "underlying": "mean",
        "base_date": TOY_DAYS[2],
        "base_value": 100,
        "leverage": {"factor": 2},
    }
    levels = index_pipelines.open_home(toy.path).calculate(twice).levels()
    assert levels.iloc[-1] == pytest.approx(100 * (1 + 2 * (1.3 / (1.2 * 0.9) ** 0.5 - 1)))
