"""Builds the toy indices that the tests of the analytics share."""

import io

import pandas as pd

from index_pipelines import calculate
from tests.calculation.toy import toy_tables
from tests.support import TOY, as_csv


def toy_index(closes, events="", rules=None, quoted=None, **more):
    """Returns an index on the toy market of the calculation tests, calculated through the public API."""
    tables = toy_tables(closes, events, quoted=quoted) | more
    frames = {name: pd.read_csv(io.StringIO(as_csv(rows))) for name, rows in tables.items() if len(rows)}
    return calculate(TOY | (rules or {}), **frames)
