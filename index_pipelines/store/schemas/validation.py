"""Checks a typed table against its schema, and words each failure for the user."""

from collections.abc import Hashable

import numpy as np
import pandas as pd
import pandera.pandas as pa
from numpy.typing import NDArray
from pandera.errors import SchemaError, SchemaErrorReason, SchemaErrors

from index_pipelines.errors import suggestion
from index_pipelines.store.schemas.inputs import key_of
from index_pipelines.store.schemas.problems import MOST_SHOWN, Defect, Problem, shown

_HAS_TYPES_CACHE: dict[Hashable, bool] = {}
# Below this number of rows, a Python set tests a column's words faster than pandas does.
_FEW_ROWS = 50


def find_problems(schema: pa.DataFrameSchema, frame: pd.DataFrame) -> list[Problem]:
    """Returns the first failures of each of a schema's checks. A problem's row is its label in the frame's index."""
    if is_sound(schema, frame):
        return []
    try:
        schema.validate(frame, lazy=True, inplace=True)
    except SchemaErrors as failure:
        return [problem for error in failure.schema_errors for problem in _problems_of(error, frame)]
    return []


def has_types(schema: pa.DataFrameSchema, frame: pd.DataFrame) -> bool:
    """Says whether a table has exactly the schema's columns, each with the right type."""
    # The answer is cached, as naming a type is slow and all the indices of a nightly close have the same types.
    key = schema.name, tuple(frame.columns.tolist()), tuple(frame.dtypes.tolist())
    if key not in _HAS_TYPES_CACHE:
        expected_types = {name: str(column.dtype.type) for name, column in schema.columns.items()}
        # The schemas take dates in any unit, and ours are in microseconds.
        actual_types = {name: str(kind).replace("[us]", "[ns]") for name, kind in frame.dtypes.items()}
        _HAS_TYPES_CACHE[key] = actual_types == expected_types
    return _HAS_TYPES_CACHE[key]


def is_sound(schema: pa.DataFrameSchema, frame: pd.DataFrame) -> bool:
    """Says whether typed rows pass the schema's checks. It calls them directly, which is far quicker than Pandera."""
    if not len(frame):
        return True
    for name, column in schema.columns.items():
        if column.nullable and not column.checks:
            continue
        series = frame[name]
        # The tests of numbers and dates also take plain arrays, on which they are far quicker.
        values = series.to_numpy() if series.dtype.kind in "fM" else series
        blank = np.asarray(series.array.isna())
        if blank.any():
            if not column.nullable:
                return False
            if blank.all():
                continue
        choices = None
        if len(frame) < _FEW_ROWS and column.checks:
            choices = column.checks[0].statistics.get("known")
        if choices:
            if not choices.issuperset(series.to_numpy()[~blank].tolist()):
                return False
        elif not all((np.asarray(check.statistics["holds"](values), bool) | blank).all() for check in column.checks):
            return False
    return all(check.statistics["holds"](frame).all() for check in schema.checks)


def _problems_of(error: SchemaError, frame: pd.DataFrame) -> list[Problem]:
    """Returns the problems that one of Pandera's errors stands for."""
    if error.reason_code == SchemaErrorReason.SERIES_CONTAINS_NULLS:
        name = str(error.schema.name)
        blank = frame.index[frame[name].isna()][: MOST_SHOWN + 1]
        return [Problem(row, name, "is blank. Fill it in, or delete the row.") for row in blank]
    if error.reason_code != SchemaErrorReason.DATAFRAME_CHECK:
        raise error
    check = error.check
    rows = error.check_output.index[~error.check_output.astype(bool)][: MOST_SHOWN + 1]
    if "column" in check.statistics:
        return [Problem(row, check.statistics["column"], check.error) for row in rows]
    name = str(error.schema.name)
    choices = check.statistics.get("choices", ())
    return [
        Problem(row, name, f"{shown(value)} {check.error} {suggestion(str(value), choices)}")
        for row, value in zip(rows, frame[name].loc[rows], strict=True)
    ]


def repeated_keys(schema: pa.DataFrameSchema, frame: pd.DataFrame) -> pd.Series:
    """Returns a mask of the rows whose key another row has too."""
    if len(frame) < 2:
        return pd.Series(False, index=frame.index)
    # Each row's key becomes one integer, with a digit for each column of the key.
    key_numbers = np.zeros(len(frame), dtype=np.int64)
    possible_keys = 1
    for name in key_of(schema):
        codes, values = pd.factorize(frame[name])
        key_numbers *= len(values) + 1
        key_numbers += codes + 1
        possible_keys *= len(values) + 1
    # Most tables have no repeats. Ticking off or sorting integers shows that several times faster than hashing rows.
    if possible_keys <= 8 * len(frame):
        seen = np.zeros(possible_keys, dtype=bool)
        seen[key_numbers] = True
        if np.count_nonzero(seen) == len(frame):
            return pd.Series(False, index=frame.index)
    ordered = np.sort(key_numbers)
    repeats = ordered[1:][ordered[1:] == ordered[:-1]]
    return pd.Series(np.isin(key_numbers, repeats), index=frame.index)


def without_repeats(
    schema: pa.DataFrameSchema, frame: pd.DataFrame, row_numbers: NDArray[np.int64]
) -> tuple[pd.DataFrame, list[Problem]]:
    """Returns a table without its exact duplicates, and a problem for each different row that shares a key.

    `row_numbers` has the row number in the user's file for each label of the frame's index.
    """
    repeated = repeated_keys(schema, frame)
    if not repeated.any():
        return frame, []
    rows_sharing_a_key = frame[repeated]
    key = key_of(schema)
    is_copy = rows_sharing_a_key.duplicated()
    distinct_rows = rows_sharing_a_key[~is_copy]
    first_row = distinct_rows.assign(row=distinct_rows.index).groupby(key, dropna=False)["row"].transform("first")
    clashes = first_row[first_row != first_row.index].head(MOST_SHOWN + 1)
    problems = [
        Problem(
            row,
            ", ".join(key),
            f"duplicate key ({', '.join(shown(value) for value in distinct_rows.loc[row, key].dropna())}): "
            f"row {row_numbers[first]} has it too, with other values. Keep one of them, or give each its own key.",
            Defect.DUPLICATE_KEY,
        )
        for row, first in zip(clashes.index, clashes, strict=True)
    ]
    return frame.drop(rows_sharing_a_key.index[is_copy]), problems
