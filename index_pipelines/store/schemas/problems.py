"""The faults in a file's cells, and the error that lists them."""

from dataclasses import dataclass

from index_pipelines.errors import InputError

MOST_SHOWN = 20
"""The largest number of problems that one error lists."""


@dataclass(frozen=True, order=True)
class Problem:
    """One fault, at the row number that the user sees in an editor or a spreadsheet."""

    row: int
    column: str
    message: str
    is_cut_off: bool = False
    """Whether the file ends in the middle of this row, which matters even to a reader that skips the cell."""


def shown(value: object) -> str:
    """Returns a cell's value in quotes, cut short enough for a message."""
    text = f"{value:.15g}" if isinstance(value, float) else str(value).removesuffix(" 00:00:00")
    return repr(text if len(text) <= 60 else text[:57] + "...")


def refusal(source: str, problems: list[Problem]) -> InputError:
    """Returns the error that lists a file's first problems in row order, with one problem for each cell."""
    first_in_cell = {(problem.row, problem.column): problem for problem in reversed(problems)}
    ordered = sorted(first_in_cell.values())
    lines = [
        f"{source}, row {problem.row}, column {problem.column}: {problem.message}".rstrip()
        for problem in ordered[:MOST_SHOWN]
    ]
    if len(ordered) > MOST_SHOWN:
        lines.append(f"{source} has more problems than these {MOST_SHOWN}.")
    return InputError("\n".join(lines))
