"""A table that a rule reads, and has not declared, would leave its results stale in silence."""

from functools import cache

import numpy as np
import pytest

from index_pipelines.indices.equity.calculator import EquityCalculator
from index_pipelines.indices.equity.review.measuring.evaluation import FormulaEvaluator
from index_pipelines.indices.equity.review.snapshot import Snapshot
from index_pipelines.indices.exception_log import ExceptionLog
from index_pipelines.ingest.frames import market_of
from index_pipelines.market.arrays import EARLIEST
from index_pipelines.market.market import Market
from index_pipelines.rulebook.measures import MEASURES
from index_pipelines.rulebook.needs import tables_read
from tests.operations.late_news import FAMILIES, News
from tests.support import rulebook_of

END = np.datetime64("2024-03-20")


@cache
def inputs_of(family):
    news = News(family, 0)
    return news.rules, market_of(news.tables, print).table


def undeclared(family, **more):
    """Returns, by step, the tables that a family's rules read without declaring them.

    Each step gets a market of its own, which notes the tables that are asked for.
    """
    rules, read_table = inputs_of(family)
    rulebook, tables, undeclared_by_step = rulebook_of(rules | more), {}, {}
    takes = {
        "calendar": lambda calculator: calculator.calendar(),
        "universe": lambda calculator: calculator.universe(tables["calendar"]),
        "weights": lambda calculator: calculator.weights(tables["calendar"], tables["universe"]),
        "levels": lambda calculator: calculator.run_checks(calculator.levels(tables["calendar"], tables["weights"]))[0],
    }
    for step, take in takes.items():
        read = set()
        tables |= take(
            EquityCalculator(rulebook, Market(lambda name, read=read: read.add(name) or read_table(name)), END)
        )
        # Every step loads the committee's decisions, and the ids that they name. No date depends on those.
        undeclared_by_step[step] = (
            read
            - set(tables_read(rulebook, step))
            - ({"overrides", "securities", "corporate_actions"} if step == "calendar" else set())
        )
    return {step: names for step, names in undeclared_by_step.items() if names}


def screen_on(measure):
    info = MEASURES[measure]
    test = {"number": {"min": 0}, "text": {"none_of": ["nothing"]}, "flag": {"equals": False}}[info.type]
    window = {"window": "1 month"} if info.windowed else {}
    return {"screens": {"only": {"measure": measure, "blank": "pass", **test, **window}}, "weighting": {"by": "equal"}}


@pytest.mark.parametrize("family", FAMILIES)
def test_each_step_reads_only_what_its_rules_declare(family):
    assert undeclared(family) == {}


@pytest.mark.parametrize("measure", sorted(MEASURES.keys() - {"parent_weight"}))
def test_each_measure_reads_only_what_it_declares(measure):
    rules, read_table = inputs_of("own")
    plain = {name: value for name, value in rules.items() if name not in ("selection", "share_updates")}
    lloyds = {"syndicates": {"entry_premium": 0.0, "stay_premium": 0.0, "revenue_share": 0.5}}
    rulebook, asked = rulebook_of(plain | screen_on(measure) | (lloyds if "premium" in measure else {})), set()
    market = Market(lambda name: asked.add(name) or read_table(name))
    calculator = EquityCalculator(rulebook, market, END)
    [context] = calculator.contexts(calculator.dates()[:1], EARLIEST, {}, ExceptionLog())
    everyone = context.snapshot(END).known
    FormulaEvaluator(context, END, everyone).read(rulebook.terms["screens.only.measure"], everyone)
    assert asked <= set(tables_read(rulebook, "universe"))


def test_a_measure_that_reads_more_is_caught(monkeypatch):
    counted = Snapshot._close_count
    monkeypatch.setattr(Snapshot, "_close_count", lambda self: counted(self) + len(self.market.table("memberships")))
    assert undeclared("own", screens=screen_on("close_count")["screens"]) == {"universe": {"memberships"}}
