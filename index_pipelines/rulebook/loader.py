"""Reads rulebook files, follows `extends`, and turns validation errors into plain messages."""

import codecs
import re
import tomllib
import weakref
from difflib import get_close_matches
from pathlib import Path

import tomli_w
from pydantic import ValidationError
from pydantic_core import ErrorDetails

from index_pipelines.errors import RulebookError, suggestion
from index_pipelines.rulebook.kinds import rulebook_classes
from index_pipelines.rulebook.merging import Fields, overlaid
from index_pipelines.rulebook.model import IndexRules
from index_pipelines.rulebook.section import ID_PATTERN

SHIPPED = Path(__file__).parent / "shipped"
MAX_EXTENDS_DEPTH = 20
_TOML_BY_OBJECT_ID: dict[int, str] = {}


def rulebooks_in(folder: Path | None) -> dict[str, Path]:
    """Returns the path of each rulebook file in a folder, by id."""
    return {path.stem: path for path in sorted(folder.glob("*.toml"))} if folder else {}


def load_rulebook(path: Path, registry: Path | None = None) -> IndexRules:
    """Reads and checks the rulebook in a file.

    Its `extends` may name a shipped index, an index in the folder `registry`, or another file.
    """
    return build_rulebook(read_toml(path), str(path), path.parent, registry)


def build_rulebook(
    fields: Fields, source: str = "rulebook", folder: Path = Path(), registry: Path | None = None
) -> IndexRules:
    """Returns the checked rulebook that some parsed TOML describes.

    `source` names the rulebook in errors. `extends` can be a path relative to `folder`, or an id in the folder
    `registry`.
    """
    if "extends" in fields and "id" not in fields:
        raise RulebookError(f'{source}: id: is missing. Give the index its own id, as in id = "my-index".')
    resolved = _with_inherited_fields(fields, source, folder, registry, depth=0)
    model = next(model for model, _ in rulebook_classes() if model.claims(resolved))
    try:
        return model.model_validate(resolved)
    except ValidationError as failure:
        raise RulebookError("\n".join(_error_message(source, error) for error in failure.errors())) from None


def as_toml(rulebook: IndexRules) -> str:
    """Returns a rulebook as TOML in full, with nothing left to inherit."""
    # The daily close run asks several times for each index, and a rulebook is immutable, so the text is cached.
    key = id(rulebook)
    if key not in _TOML_BY_OBJECT_ID:
        _TOML_BY_OBJECT_ID[key] = tomli_w.dumps(rulebook.model_dump(exclude_none=True))
        weakref.finalize(rulebook, _TOML_BY_OBJECT_ID.pop, key)
    return _TOML_BY_OBJECT_ID[key]


def read_toml(path: Path) -> Fields:
    """Parses a TOML file, whichever encoding and line endings its editor saved it with."""
    try:
        content = path.read_bytes()
        if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
            text = content.decode("utf-16")
        else:
            try:
                text = content.decode("utf-8-sig")
            except UnicodeDecodeError:
                text = content.decode("cp1252")
        return tomllib.loads(re.sub(r"\r+\n?", "\n", text))
    except OSError as error:
        raise RulebookError(f"{path} cannot be read: {error.strerror}.") from None
    except UnicodeError:
        raise RulebookError(f"{path} is not text in a known encoding. Save it as UTF-8.") from None
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise RulebookError(f'{path} is not valid TOML: {error}. Text needs plain "quotes".') from None


def _with_inherited_fields(fields: Fields, source: str, folder: Path, registry: Path | None, depth: int) -> Fields:
    """Returns a rulebook's fields laid over all that it inherits. `depth` counts the `extends` followed so far."""
    fields = dict(fields)
    extended_name = fields.pop("extends", None)
    if misspelt := get_close_matches("extends", fields, n=1, cutoff=0.75):
        raise RulebookError(f"{source}: unknown field '{misspelt[0]}'. Did you mean 'extends'?")
    inherited: Fields = {}
    if extended_name is not None:
        if depth >= MAX_EXTENDS_DEPTH:
            raise RulebookError(
                f"{source}: extends: the chain is circular, or over {MAX_EXTENDS_DEPTH} files long. "
                "Check the extends line of each file."
            )
        path = _extended_path(str(extended_name), source, folder, registry)
        inherited = _with_inherited_fields(read_toml(path), str(path), path.parent, registry, depth + 1)
        if fields.get("id") != inherited.get("id"):
            inherited = {name: value for name, value in inherited.items() if name not in ("tickers", "isins")}
    try:
        return {name: inherited[name] for name in inherited.keys() & {"owner"}} | overlaid(inherited, fields)
    except ValueError as error:
        raise RulebookError(f"{source}: {error}") from None


def _extended_path(name: str, source: str, folder: Path, registry: Path | None) -> Path:
    """Returns the path of the file that `extends` names."""
    if name.lower().endswith(".toml"):
        return folder / name
    # Shipped ids win, so that a file means the same in every home.
    paths_by_id = rulebooks_in(registry) | rulebooks_in(SHIPPED)
    if name not in paths_by_id:
        raise RulebookError(f"{source}: extends: no index is called '{name}'. {suggestion(name, paths_by_id)}")
    return paths_by_id[name]


def _error_message(source: str, error: ErrorDetails) -> str:
    """Rewords one of pydantic's errors as `source: field: what is wrong`."""
    place = ".".join(str(part) for part in error["loc"] if isinstance(part, str))
    message = error["msg"].removeprefix("Value error, ")
    if error["type"] == "missing":
        message = "is missing. Add it."
    elif error["type"] == "literal_error":
        choices = re.findall(r"'([^']*)'", error["ctx"]["expected"]) or ["true"]
        message = f"{error['input']!r} is not allowed. {suggestion(str(error['input']), choices)}"
    elif error["type"] == "string_pattern_mismatch":
        is_id = error["ctx"]["pattern"] == ID_PATTERN
        form = "up to 64 letters, digits, '-', '_' and '.'" if is_id else "the form '3 months' or '30 days'"
        message = f"{error['input']!r} is not allowed. Use {form}."
    elif error["type"] == "tuple_type":
        message = f"should be a list in square brackets, not {error['input']!r}."
    elif error["type"] == "less_than_equal" and error["ctx"]["le"] == 1:
        message = f"{message.removeprefix('Input ')}, not {error['input']!r}. It is a fraction, so 20% is 0.2."
    elif error["type"] != "value_error":
        message = f"{message.removeprefix('Input ')}, not {error['input']!r}."
    return ": ".join(part for part in (source, place, message.rstrip()) if part)
