"""The refusals that an option of `load` may mend. `ingest/advice.py` tries those options before it suggests any."""

from collections.abc import Iterable

from index_pipelines.errors import InputError

Options = tuple[tuple[str, str], ...]
"""Options of `load`, each with its value, such as `(("--table", "prices"), ("--map", "close=Last"))`."""

ANY_ID = "ID"
"""The placeholder in a suggested command for an id that only the user knows."""


class MendableError(InputError):
    """A file is refused as it is, and any one of `remedies` may get it further."""

    def __init__(self, message: str, remedies: Iterable[Options] = ()) -> None:
        super().__init__(message)
        self.remedies = list(remedies)


class UnknownTableError(MendableError):
    """Neither a file's name nor its layout says what it holds."""


class MissingColumnsError(MendableError):
    """A sheet lacks a column that its table requires."""


def either(option: str, *values: str) -> list[Options]:
    """Returns one remedy for each possible value of an option."""
    return [((option, value),) for value in values]
