"""Withdraws a load, so that the rows that it superseded are current again.

The `withdraw` command and its Dagster job call this. It changes only the inputs: the next run recalculates the indices.
"""

from collections.abc import Sequence
from pathlib import Path

from index_pipelines.errors import InputError, suggestion
from index_pipelines.store.home import Home
from index_pipelines.store.loads import withdraw_files
from index_pipelines.store.queries.loads import Load, loads_of
from index_pipelines.store.signature import Signature
from index_pipelines.wording import count_of


def withdraw(home: Home, file: str, signature: Signature, content_hash: str = "") -> str:
    """Withdraws a file's loads, and returns a summary to print.

    `file` is a path, the name under which the file was loaded, or a load's number. `content_hash` is the file's
    SHA-256, or is empty if the file is not at hand.
    """
    with home.warehouse.writing("load") as writer:
        matches = _loads_to_withdraw(loads_of(writer), file, content_hash)
        file_ids = [file_id for load in matches for file_id in load.file_ids]
        effects = withdraw_files(writer, file_ids, signature.author, signature.reason)
    lines = [
        f"{table}: restored {count_of(effect.new + effect.amended, 'earlier row')}, and removed {effect.removed:,}."
        for table, effect in effects.items()
    ]
    return "\n".join([f"Withdrew {', '.join(map(str, matches))}.", *lines])


def _loads_to_withdraw(loads: Sequence[Load], file: str, content_hash: str) -> list[Load]:
    """Returns every load of one file that is not yet withdrawn.

    The file is matched by the hash of its content. Failing that, as when it has been edited since, it is matched by its
    name, and then by a load's number.
    """
    path = Path(file)
    matches = [load for load in loads if load.sha256 == content_hash]
    if not matches:
        matches = [load for load in loads if load.name == path.name]
    if not matches:
        matches = [load for load in loads if str(load.number) == file.strip()]
    if not matches:
        hint = suggestion(path.name, list(dict.fromkeys(load.name for load in loads[-500:])))
        raise InputError(
            f"no file '{file}' has been loaded here. `index-pipelines loads` lists the loads. {hint}".rstrip()
        )
    in_force = [load for load in matches if load.withdrawn_at is None]
    if not in_force:
        raise InputError(f"{matches[-1]} was already {matches[-1].state}")
    # Withdrawn loads count here too. Otherwise the same command, given twice, would withdraw a second file.
    if len({load.sha256 for load in matches}) > 1:
        choices = "".join(f"\n  {load}" for load in in_force[-10:])
        raise InputError(f"several files were loaded as {path.name}. Give the number of the one to withdraw:{choices}")
    return in_force
