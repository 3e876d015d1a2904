import re
import runpy
from functools import reduce

import pytest

from index_pipelines.rulebook.loader import SHIPPED, load_rulebook
from tests.support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def test_the_reference_pages_are_current():
    for path, text in runpy.run_path(ROOT / "docs" / "generate.py")["pages"]().items():
        assert path.read_text(encoding="utf-8") == text, f"{path.name} is out of date: run `make docs`"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


METHODOLOGIES = {
    "eurozone-banks": "eurozone-banks-select",
    "ice-us": "ice-us-3000",
    "kix": "kix",
    "r-risk-based": "r-risk-based-europe",
    "risx": "risx",
}


@pytest.mark.parametrize(("name", "shipped"), METHODOLOGIES.items())
def test_each_rule_of_a_methodology_names_a_field_and_a_test_that_exist(name, shipped):
    page = ROOT / "docs" / "indices" / f"{name}.md"
    text = page.read_text(encoding="utf-8")
    files = dict(re.findall(r"(?m)^\[(\w+)\]: (.+)$", text))
    for test, file in re.findall(r"\[`(test_\w+)`\]\[(\w+)\]", text):
        assert f"def {test}(" in (page.parent / files[file]).read_text(encoding="utf-8"), test

    rules = load_rulebook(SHIPPED / f"{shipped}.toml").model_dump()
    _, _, *rows = re.search(r"(?s)\| Rule \|.*?\n\n", text)[0].strip().splitlines()
    for row in rows:
        *_, fields, tests = row.strip("|").split("|")
        assert "`" in fields, row
        assert "`test_" in tests, row
        for field in re.findall(r"`(.+?)`", fields):
            *tables, last = field.split(".")
            assert last in reduce(dict.get, tables, rules), field
