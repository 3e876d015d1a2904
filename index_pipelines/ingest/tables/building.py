"""From a sheet of cells to a table that meets its schema."""

from collections.abc import Callable
from dataclasses import replace
from functools import reduce
from itertools import chain

import numpy as np
import pandas as pd
import pandera.pandas as pa
import pyarrow as arrow
import pyarrow.compute as pc

from index_pipelines.ingest.reading import cells
from index_pipelines.ingest.reading.cells import Conventions
from index_pipelines.ingest.reading.headers import match_headers, require_columns
from index_pipelines.ingest.reading.numbers import settled_mark
from index_pipelines.ingest.reading.sheet import Cells, Sheet
from index_pipelines.ingest.tables.cancellations import key_schema
from index_pipelines.store.schemas.columns import Kind, kind_of
from index_pipelines.store.schemas.inputs import key_of
from index_pipelines.store.schemas.notation import DecimalMark
from index_pipelines.store.schemas.problems import Problem, refusal
from index_pipelines.store.schemas.validation import find_problems, without_repeats


def build_table(
    source: str, sheet: Sheet, schema: pa.DataFrameSchema, conventions: Conventions, notify: Callable[[str], None]
) -> pd.DataFrame:
    """The typed rows, indexed by their row numbers in the file."""
    match = match_headers(source, sheet, schema)
    only_cancels = bool(sheet.cancelled) and not set(match.positions) - set(key_of(schema))
    require_columns(source, sheet, key_schema(schema) if only_cancels else schema, match)
    kinds = {name: kind_of(column) for name, column in schema.columns.items()}
    tidied = {name: _tidy(sheet, at, kinds[name]) for name, at in match.positions.items()}
    tidied |= _optional_texts(sheet, schema, match.positions, tidied)
    optional_dates = [name for name in tidied if kinds[name] is Kind.DATE and schema.columns[name].nullable]
    tidied |= {name: cells.without_placeholders(tidied[name]) for name in optional_dates}
    filled = reduce(pc.or_, (column.is_valid() for column in tidied.values())).to_numpy()
    kept = np.flatnonzero(filled)
    if not filled.all():
        tidied = {name: column.filter(filled) for name, column in tidied.items()}
    numeric = [column for name, column in tidied.items() if kinds[name] is Kind.NUMBER]
    conventions = replace(conventions, decimal=conventions.decimal or _decimal_mark(sheet, numeric))
    conventions = cells.with_date_order(
        conventions, [column for name, column in tidied.items() if kinds[name] is Kind.DATE]
    )

    # Several rows can come from one line of a file, so problems are found by position.
    problems: list[Problem] = []
    typed = {}
    for name, kind in kinds.items():
        if name in tidied and len(kept):
            typed[name], faults = cells.typed(tidied[name], kind, conventions)
            problems += [Problem(at, name, message) for at, message in faults]
        else:
            typed[name] = cells.blank_column(kind, len(kept))
    frame, rows = pd.DataFrame(typed, copy=False), sheet.rows if filled.all() else sheet.rows[kept]
    if "event_id" in frame and frame["event_id"].hasnans:
        ex_dates = pd.Series(arrow.array(frame["ex_date"]).cast(arrow.date32()).cast(arrow.large_string()), dtype="str")
        frame["event_id"] = frame["event_id"].fillna(frame["security_id"] + ":" + ex_dates + ":" + frame["kind"])

    if schema.name == "index_levels":
        frame["variant"] = frame["variant"].fillna("price")
    unread = [problem.row for problem in problems]
    if sheet.problems:
        unread += np.flatnonzero(np.isin(rows, [problem.row for problem in sheet.problems])).tolist()
    readable = frame.drop(unread) if unread else frame
    if sheet.cancelled:
        cancels = np.isin(rows, sheet.cancelled)[readable.index]
        readable = readable.assign(status=pd.Series("cancelled", readable.index, "str").where(cancels))
        problems += find_problems(schema, readable[~cancels]) + find_problems(key_schema(schema), readable[cancels])
    else:
        problems += find_problems(schema, readable)
    frame, clashes = without_repeats(schema, readable, rows)
    if problems or clashes or sheet.problems:
        raise refusal(source, [*sheet.problems, *(_located(problem, sheet, kept) for problem in problems + clashes)])
    if match.renamed:
        notify(f"{source}: read {', '.join(match.renamed)}.")
    if match.ignored:
        notify(f"{source}: ignored the columns that {schema.name} does not have: {', '.join(match.ignored[:50])}.")
    frame.index = pd.Index(rows if len(frame) == len(rows) else rows[frame.index], copy=False)
    return frame


def _located(problem: Problem, sheet: Sheet, kept: np.ndarray) -> Problem:
    """A problem at its place in the user's file."""
    at = int(kept[problem.row])
    stacked = sheet.origins is not None and problem.column not in ("date", "ex_date", "security_id")
    return Problem(
        int(sheet.rows[at]), sheet.origins[at].as_py() if stacked and sheet.origins else problem.column, problem.message
    )


def _tidy(sheet: Sheet, at: int, kind: Kind) -> Cells:
    column = cells.tidy(sheet.number_column(at) if kind is Kind.NUMBER else sheet.columns[at], kind)
    if kind is Kind.NUMBER and "%" in sheet.headers[at]:
        # Under `Weight (%)`, 0.5 is half a percent.
        text = pc.utf8_rtrim(column.cast(arrow.string()), "%")
        return pc.binary_join_element_wise(text, "%", "")
    return column


def _optional_texts(
    sheet: Sheet, schema: pa.DataFrameSchema, positions: dict[str, int], tidied: dict[str, Cells]
) -> dict[str, Cells]:
    """Optional text columns with a program's word for missing made blank: issuer NULL must not join two companies."""
    textual = {name for name in tidied if kind_of(schema.columns[name]) in (Kind.TEXT, Kind.CODE)}
    optional = [n for n in textual if schema.columns[n].nullable and n != "text" and cells.is_text(tidied[n])]
    if not optional:
        return {}
    words = {"NULL", "null", "None", "none", "NaN", "nan"}
    # NA is a ticker and a country, unless the file has it for a missing number, date or flag too.
    others = (sheet.columns[positions[name]] for name in tidied.keys() - textual)
    if any(cells.is_text(column) and "NA" in map(str.strip, cells.distinct(column)) for column in others):
        words.add("NA")
    if "security_id" in tidied:
        words -= set(cells.distinct(tidied["security_id"]))
    missing = arrow.array(sorted(words), arrow.string())
    return {name: pc.if_else(pc.is_in(tidied[name], missing), None, tidied[name]) for name in optional}


def _decimal_mark(sheet: Sheet, numeric: list[Cells]) -> DecimalMark | None:
    # Programs write 1.234 for a decimal. Only where semicolons or tabs hint at a spreadsheet is it in doubt.
    if sheet.delimiter in (",", None) and not any(
        cells.is_text(column) and pc.any(pc.match_substring(column, ",")).as_py() for column in numeric
    ):
        return DecimalMark.POINT
    return settled_mark(chain.from_iterable(map(cells.distinct, numeric)))
