"""The faults in a file's cells, and the error that lists them."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum, auto

from index_pipelines.errors import InputError

MOST_SHOWN = 20
"""The largest number of problems that one error lists."""


class Defect(IntEnum):
    """The kinds of problem that code has to tell apart. Any other problem is `OTHER`."""

    OTHER = auto()
    CUT_OFF = auto()
    """The file ends in the middle of the row, which matters even to a reader that skips the cell."""
    UNSAVED_FORMULA = auto()
    DATE_ORDER = auto()
    DECIMAL_MARK = auto()
    DUPLICATE_KEY = auto()


@dataclass(frozen=True, order=True)
class Problem:
    """One fault, at the row number that the user sees in an editor or a spreadsheet."""

    row: int
    column: str
    message: str
    defect: Defect = Defect.OTHER


class CellsError(InputError):
    """Some of a file's cells are at fault."""

    def __init__(self, message: str, problems: Sequence[Problem] = ()) -> None:
        super().__init__(message)
        self.problems = problems


def shown(value: object) -> str:
    """Returns a cell's value in quotes, cut short enough for a message."""
    text = f"{value:.15g}" if isinstance(value, float) else str(value).removesuffix(" 00:00:00")
    return repr(text if len(text) <= 60 else text[:57] + "...")


def refusal(source: str, problems: list[Problem]) -> CellsError:
    """Returns the error that lists a file's first problems in row order, with one problem for each cell."""
    first_in_cell = {(problem.row, problem.column): problem for problem in reversed(problems)}
    ordered = sorted(first_in_cell.values())
    lines = [
        f"{source}, row {problem.row}, column {problem.column}: {problem.message}".rstrip()
        for problem in ordered[:MOST_SHOWN]
    ]
    if len(ordered) > MOST_SHOWN:
        lines.append(f"{source} has more problems than these {MOST_SHOWN}.")
    return CellsError("\n".join(lines), ordered)
