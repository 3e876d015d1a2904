"""Removes the margins of a table: the notes below it, and any repeats of its header."""

import re
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pyarrow.compute as pc

from index_pipelines.ingest.reading import dates
from index_pipelines.ingest.reading.cells import is_text
from index_pipelines.ingest.reading.sheet import Sheet
from index_pipelines.rulebook.currencies import currency_codes
from index_pipelines.store.schemas.notation import DateOrder

_NOTES_WITHIN = 200
_WORDS = (
    r"(sources?|notes?|remarks?|disclaimer|copyright|generated|exported|downloaded|created|printed|prepared|data|"
    r"as of|end of|totals?|grand total)"
)
# #N/A, #REF! and ##### are a spreadsheet's cells, not comments.
_MARKED = re.compile(rf"#(?!N/A|\S+[!?]$|#+$)|[*©†]|//|{_WORDS}[\w ]*:", re.IGNORECASE)
_WORDED = re.compile(rf"{_WORDS}\s+\S|(sources?|notes?|end|eof)$|\(?\d+ (rows?|records?)\b", re.IGNORECASE)
_TOTAL = re.compile(r"(grand )?totals?:?", re.IGNORECASE)
_FIGURES = re.compile(r"[-+\d\s.,/:%$€£']+")


def without_margins(source: str, sheet: Sheet, notify: Callable[[str], None]) -> Sheet:
    """Returns a sheet with only its rows of data.

    Notes are dropped only from the end of the sheet, and only from a line that reads as a note.
    """
    if not len(sheet.rows) or not all(map(is_text, sheet.columns)):
        return sheet
    keep = ~_repeats_header(sheet)
    start = max(len(sheet.rows) - _NOTES_WITHIN, 0)
    tail = zip(*([cell or "" for cell in column[start:].to_pylist()] for column in sheet.columns[:100]), strict=True)
    lines = [(row_position, cells) for row_position, cells in enumerate(tail, start) if any(map(str.strip, cells))]
    first_note = None
    for position in reversed(range(len(lines))):
        row_position, cells = lines[position]
        after_gap = position > 0 and sheet.rows[row_position] - sheet.rows[lines[position - 1][0]] > 1
        if _is_note(cells, lines[0][1], after_gap):
            first_note = row_position
        elif len(_filled_cells(cells)) > 1:
            break
    if first_note is not None:
        keep[first_note:] = False
        row = sheet.rows[first_note]
        sheet = replace(sheet, problems=[problem for problem in sheet.problems if problem.row < row])
        notify(f"{source}: ignored the notes below the table, from row {row}.")
    return sheet if keep.all() else sheet.take(np.flatnonzero(keep))


def _filled_cells(cells: tuple[str, ...]) -> list[str]:
    return [cell.strip() for cell in cells if cell.strip()]


def _is_date(text: str) -> bool:
    return any(dates.parse_date(text, order) for order in DateOrder)


def _is_note(cells: tuple[str, ...], data_line: tuple[str, ...], after_gap: bool) -> bool:
    """Says whether a line is a note, by comparing it with a line of data. `after_gap` says that a blank line is above.

    A doubtful line counts as data, and is refused later if it does not fit.
    """
    first, *rest = _filled_cells(cells)
    if _is_date(first) or _FIGURES.fullmatch(first):
        return False
    if _TOTAL.fullmatch(first):
        # TOTAL is a ticker too: a line of totals holds nothing else but numbers, and no date.
        has_date = any(
            _is_date(cell.strip()) and _is_date(above.strip()) for cell, above in zip(cells, data_line, strict=True)
        )
        return not has_date and all(map(_FIGURES.fullmatch, rest))
    has_note_mark = bool(_MARKED.match(first))
    # An id such as `BRK B US Equity` has several words too, but none in lower case.
    words = first.split()
    is_prose = len(words) >= 3 and any(map(str.islower, words))
    if not rest:
        return (
            has_note_mark
            or is_prose
            or bool(_WORDED.match(first))
            or (after_gap and not re.fullmatch(r"[A-Z\d.^=-]+", first))
        )
    if has_note_mark and (":" in first or first.startswith(("# ", "* ", "//", "©"))):
        return True
    if _is_date(_filled_cells(data_line)[0]):
        return has_note_mark or is_prose or bool(_WORDED.match(first))
    # Names look like prose. Only a sentence that its own commas have split has a space at the start of every part.
    is_split_sentence = all(cell.startswith(" ") for cell in cells[1:] if cell) and not any(
        cell.startswith(" ") for cell in data_line[1:]
    )
    return is_split_sentence and (has_note_mark or is_prose) and not any(cell in currency_codes() for cell in rest)


def _repeats_header(sheet: Sheet) -> np.ndarray:
    """Returns a mask of the rows that repeat the header, as files that were joined end to end have."""
    named_columns = [
        (header.strip(), column) for header, column in zip(sheet.headers, sheet.columns, strict=True) if header.strip()
    ]
    repeats = np.full(len(sheet.rows), len(named_columns) > 1)
    for header, column in named_columns[::-1][:3]:
        if repeats.any():
            repeats &= pc.equal(column, header).fill_null(False).to_numpy()
    return repeats
