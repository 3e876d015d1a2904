"""Each check passes on a real result, and fails on the fault that it is there for."""

import numpy as np
import pandas as pd
import pytest

from index_pipelines.indices.equity.calculator import EquityCalculator, marked_on_record
from index_pipelines.kinds.equity.checks import CHECKS
from tests.desk import TOY_DAYS, price_rows
from tests.support import TOY, market_of, rulebook_of

RULES = TOY | {"composition": "reviews", "schedule": {}, "treatment": "kbw", "caps": {"all": {"limit": 0.6}}}
RULES |= {"segments": [{"id": "toy-{security_id}"}]}


def with_cell(rows, column, value, position=0):
    rows = rows.copy()
    rows.loc[rows.index[position], column] = value
    return rows


FAULTS = [
    ("calendar", "schema", "calendar", lambda rows: with_cell(rows, "kind", "reshuffle")),
    ("calendar", "dates_in_order", "calendar", lambda rows: with_cell(rows, "release_date", pd.Timestamp(2030, 1, 1))),
    ("universe", "schema", "universe", lambda rows: pd.concat([rows, rows], ignore_index=True)),
    ("universe", "has_members", "universe", lambda rows: rows.assign(selected=False)),
    ("weights", "schema", "weights", lambda rows: with_cell(rows, "index_shares", np.inf)),
    ("weights", "sum_to_one", "weights", lambda rows: with_cell(rows, "weight", 0.599999)),
    ("weights", "within_caps", "weights", lambda rows: rows.assign(weight=[0.61, 0.39])),
    ("levels", "schema", "levels", lambda rows: with_cell(rows, "level", np.nan)),
    ("levels", "no_missing_day", "levels", lambda rows: rows.drop(index=5)),
    ("levels", "continuous", "adjustments", lambda rows: rows[rows["kind"] != "special_dividend"]),
    ("levels", "continuous", "adjustments", lambda rows: rows.assign(cash=0.0)),
    ("levels", "continuous", "levels", lambda rows: with_cell(rows, "divisor", 1.0, position=1)),
    ("levels", "segments_add_up", "segment_levels", lambda rows: rows.iloc[1:]),
    ("levels", "segments_add_up", "segment_levels", lambda rows: rows.assign(net=rows["net"] * 1.000001)),
]


@pytest.fixture(scope="module")
def calculated():
    market = market_of(
        securities="security_id,currency,country\nA,USD,US\nB,USD,US",
        prices=price_rows(TOY_DAYS, A=[100, 101, 95, 96], B=[50, 51, 52, 50]),
        shares="date,security_id,shares_outstanding,free_float\n2024-01-02,A,100,1\n2024-01-02,B,50,1",
        corporate_actions="security_id,ex_date,kind,amount\nA,2024-01-04,special_dividend,5\nB,2024-01-05,cash_dividend,2",
        withholding_tax="country,rate\nUS,0.15",
    )
    calculator = EquityCalculator(rulebook_of(RULES), market, np.datetime64(TOY_DAYS[-1]))
    tables = {name: rows for name, rows in calculator.all().items() if name != "exceptions"}
    return calculator, tables | {"levels": marked_on_record(tables["levels"], None)}


@pytest.mark.parametrize(("step", "name", "table", "spoil"), FAULTS)
def test_a_check_finds_its_fault(calculated, step, name, table, spoil):
    calculator, tables = calculated
    [check] = (check for check in CHECKS[step] if check.name == name)
    assert check.failures(calculator, tables) == []
    assert check.failures(calculator, tables | {table: spoil(tables[table])})


def test_every_check_has_a_fault_above():
    assert {(step, check.name) for step, checks in CHECKS.items() for check in checks} == {f[:2] for f in FAULTS}
