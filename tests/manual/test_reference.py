"""The reference pages agree with the code, and their links lead somewhere. `make site` also checks the anchors."""

import re
import runpy
from functools import reduce

import pytest

from index_pipelines.rulebook.loader import SHIPPED, load_rulebook
from tests.support import ROOT

PAGES = [*sorted(ROOT.glob("*.md")), ROOT / "samples" / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]


def test_the_reference_pages_are_current():
    for path, text in runpy.run_path(str(ROOT / "docs" / "generate.py"))["pages"]().items():
        assert path.read_text(encoding="utf-8") == text, f"{path.name} is out of date: run `make docs`"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_paths_that_pages_name_exist():
    """A path may be given from the top of the project, or from any folder within it, as in `levels/timing.py`."""
    folders = ("index_pipelines", "assets", "schedules", "tests", "benchmarks")
    paths = [f"/{path.relative_to(ROOT).as_posix()}" for folder in folders for path in (ROOT / folder).rglob("*.py")]
    named = {name for page in PAGES for name in re.findall(r"[` ]([\w/]+\.py)`", page.read_text(encoding="utf-8"))}
    missing = {name for name in named if not any(path.endswith(f"/{name}") for path in paths)}
    # The reader of "Extending" writes that one.
    assert missing == {"kinds/geometric.py"}


METHODOLOGIES = {
    "eurozone-banks": "eurozone-banks-select",
    "ice-us": "ice-us-3000",
    "kix": "kix",
    "r-risk-based": "r-risk-based-europe",
    "risx": "risx",
}


@pytest.mark.parametrize(("name", "shipped"), METHODOLOGIES.items())
def test_each_rule_of_a_methodology_names_a_field_and_a_test_that_exist(name, shipped):
    page = ROOT / "docs" / "reference" / "indices" / f"{name}.md"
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
