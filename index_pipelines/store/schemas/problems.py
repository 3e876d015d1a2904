"""What is wrong with a file, cell by cell."""

from dataclasses import dataclass

from index_pipelines.errors import InputError

MOST_SHOWN = 20


@dataclass(frozen=True, order=True)
class Problem:
    """One fault, at the row number that the user sees in an editor or a spreadsheet."""

    row: int
    column: str
    message: str
    is_cut_off: bool = False
    """Whether the file ends in the middle of this row, which matters even to a reader that skips the cell."""


def shown(value: object) -> str:
    """A cell's value, short enough for a message."""
    text = f"{value:.15g}" if isinstance(value, float) else str(value).removesuffix(" 00:00:00")
    return repr(text if len(text) <= 60 else text[:57] + "...")


def refusal(source: str, problems: list[Problem]) -> InputError:
    """The error that lists a file's first problems."""
    first_in_cell = {(p.row, p.column): p for p in reversed(problems)}
    ordered = sorted(first_in_cell.values())
    lines = [f"{source}, row {p.row}, column {p.column}: {p.message}".rstrip() for p in ordered[:MOST_SHOWN]]
    if len(ordered) > MOST_SHOWN:
        lines.append(f"{source} has more problems than these {MOST_SHOWN}.")
    return InputError("\n".join(lines))
