"""Builds a table that meets its schema from a sheet of cells."""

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
from index_pipelines.ingest.reading.headers import Match, match_headers, require_columns
from index_pipelines.ingest.reading.numbers import settled_mark
from index_pipelines.ingest.reading.sheet import Cells, Sheet
from index_pipelines.ingest.tables.cancellations import key_schema
from index_pipelines.ingest.tables.contracts import with_contract_months
from index_pipelines.ingest.tables.units import in_whole_units
from index_pipelines.store.schemas.columns import Kind, kind_of
from index_pipelines.store.schemas.inputs import key_of
from index_pipelines.store.schemas.notation import DecimalMark
from index_pipelines.store.schemas.problems import Defect, Problem, refusal
from index_pipelines.store.schemas.validation import find_problems, without_repeats


def build_table(
    source: str, sheet: Sheet, schema: pa.DataFrameSchema, conventions: Conventions, notify: Callable[[str], None]
) -> pd.DataFrame:
    """Returns a sheet's rows with their types, indexed by their row numbers in the file.

    Blank rows and exact duplicates are left out. If any cell is at fault, one error lists the first problems.
    """
    match = match_headers(source, sheet, schema)
    only_cancels = bool(sheet.cancelled) and not set(match.positions) - set(key_of(schema))
    require_columns(source, sheet, key_schema(schema) if only_cancels else schema, match)
    sheet.note_all_read(**match.positions)
    sheet = _without_problems_of_unused_columns(sheet, match)
    kinds = {name: kind_of(column) for name, column in schema.columns.items()}
    tidied = {name: _tidy_column(sheet, position, kinds[name], name) for name, position in match.positions.items()}
    tidied |= _optional_texts(sheet, schema, match.positions, tidied)
    optional_dates = [name for name in tidied if kinds[name] is Kind.DATE and schema.columns[name].nullable]
    tidied |= {name: cells.without_placeholders(tidied[name]) for name in optional_dates}
    is_filled = reduce(pc.or_, (column.is_valid() for column in tidied.values())).to_numpy()
    kept_positions = np.flatnonzero(is_filled)
    if not is_filled.all():
        tidied = {name: column.filter(is_filled) for name, column in tidied.items()}
    numeric = [column for name, column in tidied.items() if kinds[name] is Kind.NUMBER]
    decimal = conventions.decimal or _decimal_mark(sheet, numeric)
    conventions = replace(conventions, decimal=decimal, counts_from_1904=sheet.counts_from_1904)
    conventions = cells.with_date_order(
        conventions, [column for name, column in tidied.items() if kinds[name] is Kind.DATE]
    )

    # Several rows can come from one line of a file, so a problem has a position until it is reported.
    problems: list[Problem] = []
    typed = {}
    for name, kind in kinds.items():
        if name in tidied and len(kept_positions):
            typed[name], faults = cells.typed(tidied[name], kind, conventions)
            problems += [replace(fault, column=name) for fault in faults]
            if name in sheet.units:
                typed[name] = in_whole_units(typed[name], sheet.units[name])
        else:
            typed[name] = cells.blank_column(kind, len(kept_positions))
    if schema.name == "index_levels":
        prices = pd.Series(arrow.repeat(arrow.scalar("price", arrow.large_string()), len(kept_positions)), dtype="str")
        typed["variant"] = typed["variant"].fillna("price") if "variant" in tidied else prices
    frame = pd.DataFrame(typed, copy=False)
    row_numbers = sheet.rows if is_filled.all() else sheet.rows[kept_positions]
    if "event_id" in frame and frame["event_id"].hasnans:
        ex_dates = pd.Series(arrow.array(frame["ex_date"]).cast(arrow.date32()).cast(arrow.large_string()), dtype="str")
        frame["event_id"] = frame["event_id"].fillna(frame["security_id"] + ":" + ex_dates + ":" + frame["kind"])

    if "contract" in frame:
        frame, faults = with_contract_months(frame)
        problems += faults
    # A row that could not be read is not checked against the schema, where it would fail for a second time.
    unread = [problem.row for problem in problems]
    if sheet.problems:
        unread += np.flatnonzero(np.isin(row_numbers, [problem.row for problem in sheet.problems])).tolist()
    readable = frame.drop(unread) if unread else frame
    if sheet.cancelled:
        cancels = np.isin(row_numbers, sheet.cancelled)[readable.index]
        readable = readable.assign(status=pd.Series("cancelled", readable.index, "str").where(cancels))
        problems += find_problems(schema, readable[~cancels]) + find_problems(key_schema(schema), readable[cancels])
    else:
        problems += find_problems(schema, readable)
    frame, clashes = without_repeats(schema, readable, row_numbers)
    if problems or clashes or sheet.problems:
        raise refusal(
            source,
            [*sheet.problems, *(_located_in_file(problem, sheet, kept_positions) for problem in problems + clashes)],
        )
    if match.renamed:
        notify(f"{source}: read {', '.join(match.renamed)}.")
    frame.index = pd.Index(row_numbers if len(frame) == len(row_numbers) else row_numbers[frame.index], copy=False)
    return frame


def _without_problems_of_unused_columns(sheet: Sheet, match: Match) -> Sheet:
    """Returns a sheet without the unsaved formulas in the columns that are not read, where they do no harm."""
    unused_headers = {sheet.headers[position].strip() for position in match.unused}
    problems = [
        problem
        for problem in sheet.problems
        if problem.defect is not Defect.UNSAVED_FORMULA or problem.column not in unused_headers
    ]
    return replace(sheet, problems=problems)


def _located_in_file(problem: Problem, sheet: Sheet, kept_positions: np.ndarray) -> Problem:
    """Returns a problem with the row number and the column that the user's file has for it."""
    position = int(kept_positions[problem.row])
    column = problem.column
    if sheet.origins and column not in ("date", "ex_date", "security_id"):
        # The value came from one of several stacked columns.
        column = sheet.origins[position].as_py()
    return replace(problem, row=int(sheet.rows[position]), column=column)


def _tidy_column(sheet: Sheet, position: int, kind: Kind, name: str) -> Cells:
    """Returns the cells of the column `name`, tidied for its kind. Each number that is in percent gets that sign."""
    column = cells.tidy(sheet.number_column(position) if kind is Kind.NUMBER else sheet.columns[position], kind)
    is_in_percent = sheet.units[name] == "percent" if name in sheet.units else "%" in sheet.headers[position]
    if kind is Kind.NUMBER and is_in_percent:
        # Under `Weight (%)`, 0.5 is half a percent.
        text = pc.utf8_rtrim(column.cast(arrow.string()), "%")
        return pc.binary_join_element_wise(text, "%", "")
    return column


def _optional_texts(
    sheet: Sheet, schema: pa.DataFrameSchema, positions: dict[str, int], tidied: dict[str, Cells]
) -> dict[str, Cells]:
    """Returns the optional text columns, with the words that programs write for a missing value made blank.

    Otherwise, an issuer called NULL would join two companies.
    """
    textual = {name for name in tidied if kind_of(schema.columns[name]) in (Kind.TEXT, Kind.CODE)}
    optional = [
        name for name in textual if schema.columns[name].nullable and name != "text" and cells.is_text(tidied[name])
    ]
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
    """Returns the decimal mark of a sheet's numeric columns, or None if they do not show it."""
    # Programs write 1.234 for a decimal. It is in doubt only as text in a worksheet, or where semicolons or tabs hint
    # at a spreadsheet.
    is_from_a_program = sheet.delimiter in (",", None) and not sheet.page
    if is_from_a_program and not any(
        cells.is_text(column) and pc.any(pc.match_substring(column, ",")).as_py() for column in numeric
    ):
        return DecimalMark.POINT
    return settled_mark(chain.from_iterable(map(cells.distinct, numeric)))
