"""Builds small markets and runs the calculation on them, with no home and no Dagster."""

import re
import tomllib
from collections.abc import Mapping
from functools import lru_cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from index_pipelines.indices.equity.calculator import TABLES, EquityCalculator
from index_pipelines.ingest.downloads.part import Hints
from index_pipelines.ingest.files import read_paths
from index_pipelines.ingest.reading.cells import Conventions
from index_pipelines.ingest.reading.delimited import read_delimited
from index_pipelines.ingest.tables.attributes import one_row_per_cell
from index_pipelines.ingest.tables.building import build_table
from index_pipelines.market.market import Market
from index_pipelines.rulebook.loader import build_rulebook
from index_pipelines.store.schemas.inputs import SCHEMAS

ROOT = Path(__file__).parent.parent
REAL_DATA = ROOT.parent / "shared" / "data"

TOY = {
    "id": "toy",
    "currency": "USD",
    "calendar": "XNYS",
    "base_date": "2024-01-02",
    "base_value": 1000,
    "variants": ["price", "gross", "net"],
    "treatment": "ice",
    "composition": "supplied",
}


def real_data(name):
    """Returns the path of a real data set, or skips the test if it is absent."""
    if not (REAL_DATA / name).exists():
        pytest.skip(f"needs the real data in ../shared/data/{name}, which is not ours to distribute")
    return REAL_DATA / name


def assert_has_values(text, *values):
    """Asserts that a sentence has these values, in this order, whatever words surround them.

    Each value must stand whole, so 2 is not found in 20, in 2.5 or in a date.
    """
    pattern = ".*".join(rf"(?<![\w.-]){re.escape(str(value))}(?![\w-]|\.\d)" for value in values)
    assert re.search(pattern, text, re.DOTALL), f"{values} are not all, in that order, in: {text}"


def as_csv(rows):
    """Returns CSV text for a DataFrame, a list of dicts, or indented CSV text."""
    if isinstance(rows, str):
        return "\n".join(line.strip() for line in rows.strip().splitlines()) + "\n"
    return pd.DataFrame(rows).to_csv(index=False)


def table(name, rows=None):
    """Returns an input table, read from `rows` as a user's file would be."""
    text = ",".join(SCHEMAS[name].columns) if rows is None or len(rows) == 0 else as_csv(rows)
    return _read_once(name, text).copy()


@lru_cache(maxsize=200)
def _read_once(name, text):
    """Reads a table's text. The result is cached, because most tables are empty or repeat an earlier test's."""
    sheet = read_delimited(name, text.encode())
    sheet = one_row_per_cell(sheet) if name == "attributes" else sheet
    return build_table(name, sheet, SCHEMAS[name], Conventions(), lambda _: None)


def market_of(**tables):
    """Returns a market of the tables that are given by name. Every other table is empty."""
    assert set(tables) <= set(SCHEMAS)
    return Market(lambda name: table(name, tables.get(name)))


def market_in(folder):
    """Returns a market of the input files in a folder."""
    files = read_paths([folder], Hints(), Conventions(), print)
    rows = {file.table: file.rows for file in files}
    return Market(lambda name: rows[name] if name in rows else table(name))


def rulebook_of(rules):
    """Returns the rulebook for a dict or for TOML text."""
    return build_rulebook(tomllib.loads(rules) if isinstance(rules, str) else rules)


def _calculator(rules, market, to):
    return EquityCalculator(rulebook_of(rules), market, np.datetime64(to, "D") if to else market.prices.dates[-1])


def calculate(rules, market=None, to=None, **tables):
    """Calculates an index, and returns every result table by name. `rules` is a dict or TOML text."""
    return _calculator(rules, market or market_of(**tables), to).all()


class OnRequest(Mapping):
    """Holds the same results as `calculate`, but builds each table only when it is asked for, as the API does."""

    def __init__(self, rules, market, to=None):
        self._table = _calculator(rules, market, to).on_request()

    def __getitem__(self, name):
        return self._table(name)

    def __iter__(self):
        return iter(TABLES)

    def __len__(self):
        return len(TABLES)


def levels_of(results, variant="price", currency=None):
    """Returns one variant's levels by ISO date."""
    rows = results["levels"]
    rows = rows[(rows["variant"] == variant) & (rows["currency"] == (currency or rows["currency"].iloc[0]))]
    return pd.Series(rows["level"].to_numpy(), index=rows["date"].dt.strftime("%Y-%m-%d"))
