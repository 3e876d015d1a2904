"""Reads the options of `load` that are typed as text, such as `--map close=Last`, and writes them as a command."""

import datetime as dt
import shlex
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from index_pipelines.errors import InputError, suggestion
from index_pipelines.ingest.downloads.part import Hints
from index_pipelines.ingest.reading.cells import Conventions
from index_pipelines.ingest.reading.refusals import Options
from index_pipelines.rulebook.section import VARIANTS
from index_pipelines.store.schemas.notation import DateOrder, DecimalMark

REPEATABLE = ("--map", "--ignore", "--where", "--unit")
_CHOICES = {
    "--adjusted-for": ("nothing", "splits", "dividends"),
    "--date-order": tuple(DateOrder),
    "--decimal": tuple(DecimalMark),
    "--variant": VARIANTS,
}
_FREE_TEXT = ("--table", "--security", "--index", "--currency", "--column", "--rate-id", "--date", "--timezone")


def parse_options(text: str) -> Options:
    """Reads options that were typed in one line, as on the command line, such as `--date-order day-first`."""
    try:
        words = shlex.split(text)
    except ValueError as error:
        raise InputError(f"the options cannot be read: {error}. Close each quote.") from None
    known = [*_CHOICES, *_FREE_TEXT, *REPEATABLE]
    options = []
    while words:
        option, _, value = words.pop(0).partition("=")
        if option not in known:
            raise InputError(f"'{option}' is not an option of an upload. {suggestion(option, known)}")
        value = value or (words.pop(0) if words else "")
        require_choice(option, value)
        options.append((option, value))
    return tuple(options)


def require_choice(option: str, value: str) -> None:
    """Checks that an option has a value, and that the value is one of its choices if it has any."""
    choices = _CHOICES.get(option, ())
    if not value:
        raise InputError(f"{option} needs a value. {suggestion('', choices)}".rstrip())
    if choices and value not in choices:
        raise InputError(f"{option} cannot be '{value}'. {suggestion(value, choices)}")


def read_options(options: Options) -> tuple[Hints, Conventions]:
    """Returns what some options say about the files. If one that takes a single value comes twice, the last counts."""
    single: dict[str, Any] = {}
    mapping: dict[str, str] = {}
    where: dict[str, list[str]] = {}
    units: dict[str, str] = {}
    for option, value in options:
        name, _, rest = value.partition("=")
        if option == "--map":
            if not rest:
                raise InputError(f"--map {name} names no header. Write it as in --map close=Last.")
            mapping[name.strip().lower()] = rest
        elif option == "--where":
            if not (name.strip() and rest.strip()):
                raise InputError(f"--where {value} needs a header and a value. Write it as in --where SERIES=EQ.")
            where.setdefault(name.strip(), []).append(rest)
        elif option == "--unit" and rest:
            units[name.strip().lower()] = rest.strip().lower()
        elif option != "--ignore":
            single[option.removeprefix("--").replace("-", "_")] = value
    conventions = Conventions(
        DateOrder(single.pop("date_order")) if "date_order" in single else None,
        DecimalMark(single.pop("decimal")) if "decimal" in single else None,
    )
    try:
        day = dt.date.fromisoformat(single.pop("date")) if "date" in single else None
    except ValueError:
        raise InputError("--date is not a date. Write it as YYYY-MM-DD.") from None
    ignored = [value for option, value in options if option == "--ignore"]
    return replace(Hints(**single), date=day, mapping=mapping, ignored=ignored, where=where, units=units), conventions


def as_command(path: Path, options: Sequence[tuple[str, str]]) -> str:
    """Returns the `load` command for one file, quoted for a shell."""
    # A name or a value that starts with a hyphen would be taken for an option.
    name = f"./{path}" if str(path).startswith("-") else str(path)
    words = [word for pair in options for word in (["=".join(pair)] if pair[1].startswith("-") else pair)]
    return shlex.join(["index-pipelines", "load", name, *words])
