"""Checks the rules of the architecture that an import contract cannot express."""

import ast
import re

import pytest

from tests.support import ROOT

SOURCES = sorted(
    path for folder in ("index_pipelines", "assets", "schedules") for path in (ROOT / folder).rglob("*.py")
)
SQL = re.compile(r"\b(SELECT|INSERT INTO|UPDATE \S+ SET|WHERE|GROUP BY|ORDER BY)\b|^FROM ")
# The methods of `Reader` and `Writer` that take SQL.
QUERIES = {
    "rows",
    "value",
    "arrow",
    "frame",
    "select",
    "index_rows",
    "index_value",
    "index_frame",
    "replace",
    "clear",
    "amend",
}


def sql_in(node):
    if isinstance(node, ast.Constant):
        return isinstance(node.value, str) and SQL.search(node.value)
    if isinstance(node, ast.Call) and isinstance(node.func, ast.Attribute):
        is_query = node.func.attr in QUERIES or any(keyword.arg == "where" for keyword in node.keywords)
        return is_query and ast.unparse(node.func.value) in ("reader", "writer")
    return False


def kind_test_in(node):
    is_test = isinstance(node, ast.Call) and ast.unparse(node.func) in ("isinstance", "issubclass")
    return is_test and re.search(r"Rulebook\b|(Equity|Strategy)Index\b", ast.unparse(node.args[1]))


def lines_matching(test, text):
    return [node.lineno for node in ast.walk(ast.parse(text)) if test(node)]


@pytest.mark.parametrize(
    ("test", "example", "allowed_in"),
    [
        (sql_in, "reader.results('levels', 'kix', where='on_record')", "store"),
        (kind_test_in, "isinstance(rules, StrategyRulebook)", None),
    ],
    ids=["all SQL is in the store", "nothing tests the class of a rulebook"],
)
def test_the_source(test, example, allowed_in):
    assert lines_matching(test, example)
    paths = [path for path in SOURCES if allowed_in not in path.relative_to(ROOT).parts]
    assert [f"{path}:{line}" for path in paths for line in lines_matching(test, path.read_text(encoding="utf-8"))] == []
