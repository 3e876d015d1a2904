"""Holds a typed table against its schema, and words each failure for the user."""

from collections.abc import Hashable

import numpy as np
import pandas as pd
import pandera.pandas as pa
from numpy.typing import NDArray
from pandera.errors import SchemaError, SchemaErrorReason, SchemaErrors

from index_pipelines.errors import suggestion
from index_pipelines.store.schemas.inputs import key_of
from index_pipelines.store.schemas.problems import MOST_SHOWN, Problem, shown

_TYPED: dict[Hashable, bool] = {}


def find_problems(schema: pa.DataFrameSchema, frame: pd.DataFrame) -> list[Problem]:
    """The first failures of each check. Each names its row by the frame's index."""
    if is_sound(schema, frame):
        return []
    try:
        schema.validate(frame, lazy=True, inplace=True)
    except SchemaErrors as failure:
        return [problem for error in failure.schema_errors for problem in _describe(error, frame)]
    return []


def has_types(schema: pa.DataFrameSchema, frame: pd.DataFrame) -> bool:
    """Whether a table has the schema's columns and no others, each of its type."""
    # Naming a type takes longer than comparing two, and the indices of a close all have the same.
    key = schema.name, tuple(frame.columns.tolist()), tuple(frame.dtypes.tolist())
    if key not in _TYPED:
        wanted = {name: str(column.dtype.type) for name, column in schema.columns.items()}
        # The schemas take dates in any unit, and ours are in microseconds.
        _TYPED[key] = {name: str(kind).replace("[us]", "[ns]") for name, kind in frame.dtypes.items()} == wanted
    return _TYPED[key]


def is_sound(schema: pa.DataFrameSchema, frame: pd.DataFrame) -> bool:
    """Whether typed rows pass the schema's own tests, without the cost of Pandera's report on each."""
    if not len(frame):
        return True
    for name, column in schema.columns.items():
        if column.nullable and not column.checks:
            continue
        series = frame[name]
        # The tests of numbers and dates also take plain arrays, on which they are far quicker.
        values, blank = series.to_numpy() if series.dtype.kind in "fM" else series, np.asarray(series.array.isna())
        if blank.any():
            if not column.nullable:
                return False
            if blank.all():
                continue
        if len(frame) < 50 and (known := column.checks and column.checks[0].statistics.get("known")):
            if not known.issuperset(series.to_numpy()[~blank].tolist()):
                return False
        elif not all((np.asarray(check.statistics["holds"](values), bool) | blank).all() for check in column.checks):
            return False
    return all(check.statistics["holds"](frame).all() for check in schema.checks)


def _describe(error: SchemaError, frame: pd.DataFrame) -> list[Problem]:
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
    """Marks every row whose key another row has too."""
    if len(frame) < 2:
        return pd.Series(False, index=frame.index)
    combined, cells = np.zeros(len(frame), dtype=np.int64), 1
    for name in key_of(schema):
        codes, values = pd.factorize(frame[name])
        combined *= len(values) + 1
        combined += codes + 1
        cells *= len(values) + 1
    # Most tables have no repeats. Ticking off or sorting integers shows that several times faster than hashing rows.
    if cells <= 8 * len(frame):
        seen = np.zeros(cells, dtype=bool)
        seen[combined] = True
        if np.count_nonzero(seen) == len(frame):
            return pd.Series(False, index=frame.index)
    ordered = np.sort(combined)
    repeats = ordered[1:][ordered[1:] == ordered[:-1]]
    return pd.Series(np.isin(combined, repeats), index=frame.index)


def without_repeats(
    schema: pa.DataFrameSchema, frame: pd.DataFrame, row_numbers: NDArray[np.int64]
) -> tuple[pd.DataFrame, list[Problem]]:
    """Drops rows that say the same twice, and reports different rows that share a key."""
    if not (repeated := repeated_keys(schema, frame)).any():
        return frame, []
    sharing, key = frame[repeated], key_of(schema)
    same = sharing.duplicated()
    distinct = sharing[~same]
    first_row = distinct.assign(row=distinct.index).groupby(key, dropna=False)["row"].transform("first")
    clashes = first_row[first_row != first_row.index].head(MOST_SHOWN + 1)
    problems = [
        Problem(
            row,
            ", ".join(key),
            f"duplicate key ({', '.join(shown(value) for value in distinct.loc[row, key].dropna())}): "
            f"row {row_numbers[first]} has it too, with other values. Keep one of them, or give each its own key.",
        )
        for row, first in zip(clashes.index, clashes, strict=True)
    ]
    return frame.drop(sharing.index[same]), problems
