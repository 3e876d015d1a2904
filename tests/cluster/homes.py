"""Compares the results of two homes."""

import pandas as pd

from index_pipelines.store.tables import RESULT_KEYS

_TIMES = ("restated_at", "inputs_as_of", "revised_as_of")


def results(desk):
    """Returns every current result table, without the times at which its rows were written."""
    with desk.home.warehouse.reading() as reader:
        tables = {table: reader.arrow(f"FROM {table} ORDER BY ALL").to_pandas() for table in RESULT_KEYS}
    return {table: rows.drop(columns=list(_TIMES), errors="ignore") for table, rows in tables.items()}


def assert_same_results(desk, other):
    """Checks that two homes have the same results, to the last bit."""
    actual, expected = results(desk), results(other)
    assert len(expected["levels"])
    for table in RESULT_KEYS:
        pd.testing.assert_frame_equal(actual[table], expected[table], check_exact=True, obj=table)
