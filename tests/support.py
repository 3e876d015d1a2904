"""Builds small markets and runs the calculation on them, with no home and no Dagster."""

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
    if not (REAL_DATA / name).exists():
        pytest.skip(f"needs the real data in ../shared/data/{name}, which is not ours to distribute")
    return REAL_DATA / name


def as_csv(rows):
    """CSV text from a DataFrame, a list of dicts, or indented CSV text."""
    if isinstance(rows, str):
        return "\n".join(line.strip() for line in rows.strip().splitlines()) + "\n"
    return pd.DataFrame(rows).to_csv(index=False)


def table(name, rows=None):
    """An input table, read as a user's file would be."""
    text = ",".join(SCHEMAS[name].columns) if rows is None or len(rows) == 0 else as_csv(rows)
    return _read_once(name, text).copy()


@lru_cache(maxsize=200)
def _read_once(name, text):
    """Most tables of most tests are empty, or are those of the test before."""
    sheet = read_delimited(name, text.encode())
    sheet = one_row_per_cell(sheet) if name == "attributes" else sheet
    return build_table(name, sheet, SCHEMAS[name], Conventions(), lambda _: None)


def market_of(**tables):
    assert set(tables) <= set(SCHEMAS)
    return Market(lambda name: table(name, tables.get(name)))


def market_in(folder):
    files = read_paths([folder], Hints(), Conventions(), print)
    rows = {file.table: file.rows for file in files}
    return Market(lambda name: rows[name] if name in rows else table(name))


def rulebook_of(rules):
    return build_rulebook(tomllib.loads(rules) if isinstance(rules, str) else rules)


def _steps(rules, market, to):
    return EquityCalculator(rulebook_of(rules), market, np.datetime64(to, "D") if to else market.prices.dates[-1])


def calculate(rules, market=None, to=None, **tables):
    """Every result table by name. `rules` is a dict or TOML text."""
    return _steps(rules, market or market_of(**tables), to).all()


class OnRequest(Mapping):
    """The results of `calculate`. As in the API, a table is written out only when it is asked for."""

    def __init__(self, rules, market, to=None):
        self._table = _steps(rules, market, to).on_request()

    def __getitem__(self, name):
        return self._table(name)

    def __iter__(self):
        return iter(TABLES)

    def __len__(self):
        return len(TABLES)


def levels_of(results, variant="price", currency=None):
    """One variant's levels by ISO date."""
    rows = results["levels"]
    rows = rows[(rows["variant"] == variant) & (rows["currency"] == (currency or rows["currency"].iloc[0]))]
    return pd.Series(rows["level"].to_numpy(), index=rows["date"].dt.strftime("%Y-%m-%d"))
