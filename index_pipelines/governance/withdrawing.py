"""Takes a load back."""

from collections.abc import Sequence
from pathlib import Path

from index_pipelines.errors import InputError, suggestion
from index_pipelines.ingest.inbox import digest
from index_pipelines.store.home import Home
from index_pipelines.store.loads import take_back
from index_pipelines.store.queries.loads import Load, loads_of
from index_pipelines.store.signature import Signature


def withdraw(home: Home, file: str, signature: Signature, *, by_content: bool = True) -> str:
    """Takes back a file, named by its path, the name that it was loaded under, or its load's number."""
    content = digest(Path(file)) if by_content else ""
    with home.warehouse.writing("load") as writer:
        found = _find(loads_of(writer), file, content)
        file_ids = [file_id for load in found for file_id in load.file_ids]
        effects = take_back(writer, file_ids, signature.author, signature.reason)
    lines = [
        f"{table}: {effect.new + effect.amended:,} earlier rows stand again, and {effect.removed:,} are gone."
        for table, effect in effects.items()
    ]
    return "\n".join([f"Withdrew {', '.join(map(str, found))}.", *lines])


def _find(loads: Sequence[Load], file: str, content: str) -> list[Load]:
    """Every standing load of one content. A file that has been edited since is found by its name."""
    path = Path(file)
    found = (
        [load for load in loads if load.sha256 == content]
        or [load for load in loads if load.name == path.name]
        or [load for load in loads if str(load.number) == file.strip()]
    )
    if not found:
        hint = suggestion(path.name, list(dict.fromkeys(load.name for load in loads[-500:])))
        raise InputError(f"no file '{file}' has been loaded here. `index-pipelines loads` lists them. {hint}".rstrip())
    standing = [load for load in found if load.withdrawn_at is None]
    if not standing:
        raise InputError(f"{found[-1]} was already {found[-1].state}")
    # Counting the withdrawn ones too, or the same command given twice would take back a second file.
    if len({load.sha256 for load in found}) > 1:
        choices = "".join(f"\n  {load}" for load in standing[-10:])
        raise InputError(f"several files were loaded as {path.name}. Give the number of the one to withdraw:{choices}")
    return standing
