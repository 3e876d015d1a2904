"""The inbox, from which each file that has stopped changing is loaded and archived, or set aside with the reason."""

import hashlib
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from index_pipelines.errors import IndexPipelinesError, InputError, NeedsSecondPersonError, WarehouseError
from index_pipelines.ingest.files import Notify
from index_pipelines.ingest.loading import load_paths
from index_pipelines.ingest.reading.cells import Conventions, SettledBy
from index_pipelines.rulebook.loader import read_toml
from index_pipelines.rulebook.merging import Fields
from index_pipelines.store.actor import Actor
from index_pipelines.store.home import Home, write_atomically
from index_pipelines.store.origin import Via
from index_pipelines.store.registry import register, require_sources, rulebook_in
from index_pipelines.store.settings import Settings
from index_pipelines.store.unfinished import is_open_for_writing, is_unfinished

# For each file: its size, its times of modification and change, and when it was first seen with those.
Sightings = Mapping[str, list[float]]
Propose = Callable[[Home, Path, NeedsSecondPersonError], str]
"""Makes a proposal of a file that needs a second person, and returns the message to log."""


@dataclass(frozen=True)
class Receipt:
    """The outcome for one file in the inbox."""

    name: str
    accepted: bool
    message: str
    kept_at: Path
    """Where the file now is, in `archive/` or `rejected/`."""


def waiting_files(home: Home) -> list[Path]:
    """Returns the files in the inbox and its folders, except hidden files and unfinished downloads."""
    paths = (path for path in home.inbox.rglob("*") if path.is_file())
    return sorted(path for path in paths if not is_unfinished(path.relative_to(home.inbox)))


def settled_files(home: Home, settings: Settings, before: Sightings, now: float) -> tuple[list[str], Sightings]:
    """Returns the files that nobody is still writing, in the order to load them, and this round's sightings.

    `before` has the sightings of the previous round, and `now` is the time in seconds.
    """
    sightings = {}
    settled = []
    for path in waiting_files(home):
        with suppress(FileNotFoundError):
            name = path.relative_to(home.inbox).as_posix()
            status = path.stat()
            *earlier_state, first_seen = before.get(name, [now])
            state = [status.st_size, status.st_mtime, status.st_ctime]
            unchanged_since = first_seen if earlier_state == state else now
            sightings[name] = [*state, unchanged_since]
            if now - unchanged_since >= settings.settle_seconds and not is_open_for_writing(path):
                settled.append(name)
    # Data files have turn 0. Within a turn, the oldest by modification time is first, so that the newer file wins.
    turns = _rulebook_turns({name: home.inbox / name for name in settled})
    return sorted(settled, key=lambda name: (turns.get(name, 0), sightings[name][1], name)), sightings


def _rulebook_turns(paths: Mapping[str, Path]) -> dict[str, int]:
    """Returns a turn from 1 up for each rulebook among some files, later than the turns of those that it builds on.

    Data files are loaded before all of them, so that each rulebook finds what it needs.
    """
    rulebooks: dict[str, Fields] = {name: {} for name, path in paths.items() if path.suffix.lower() == ".toml"}
    for name in rulebooks:
        with suppress(IndexPipelinesError):
            rulebooks[name] = read_toml(paths[name])
    files = {str(fields.get("id")): name for name, fields in rulebooks.items()}
    turns: dict[str, int] = {}

    def turn(name: str) -> int:
        if name not in turns:
            # The turn is set before the recursion, so that a cycle ends.
            turns[name] = 1
            fields = rulebooks[name]
            needed = [str(fields.get(key)) for key in ("extends", "parent", "underlying") if key in fields]
            parts = fields["basket"].get("weights") if isinstance(fields.get("basket"), dict) else None
            if isinstance(parts, dict):
                needed += list(parts)
            turns[name] = 1 + max((turn(files[source]) for source in needed if source in files), default=0)
        return turns[name]

    return {name: turn(name) for name in rulebooks}


def digest(path: Path) -> str:
    """Returns the SHA-256 of a file, or an empty string if the file cannot be read."""
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError:
        return ""


def take_in(home: Home, settings: Settings, name: str, sha256: str, notify: Notify, propose: Propose) -> Receipt | None:
    """Loads or registers a file from the inbox, and then moves it to `archive/` or `rejected/`.

    `sha256` is the file's digest from when it settled. If the file has changed since, it stays in the inbox and None is
    returned. If this call is cut short, repeating it is harmless.
    """
    home = home.used_by(Actor(Via.INBOX))
    path = home.inbox / name
    if path not in waiting_files(home):
        # A load that is run again finds its file gone. If the file was refused, the refusal is reported again.
        reason_file = _reason_file(home.rejected / (sha256 or "unreadable"), path)
        if reason_file.exists() and not (home.archive / sha256 / path.name).exists():
            reason = f"{reason_file.read_text(encoding='utf-8')}Drop it in the inbox again once it is corrected."
            return Receipt(name, False, reason, reason_file.with_name(path.name))
        return None
    if digest(path) != sha256:
        notify(f"{name} changed after it had settled, so it stays in the inbox for the next round.")
        return None

    def load() -> str:
        try:
            return _load_or_register(home, settings, name, notify)
        except NeedsSecondPersonError as refusal:
            return f"{name}: {propose(home, path, refusal)}"

    advice = "The inbox takes no options. A file that needs one goes through `index-pipelines load`."
    receipt = load_and_file_away(home, path, home.inbox, sha256, load, advice)
    if receipt is None:
        notify(f"{name} changed while it was read, so it stays in the inbox for the next round.")
    return receipt


def load_and_file_away(
    home: Home, path: Path, root: Path, sha256: str, load: Callable[[], str], advice: str
) -> Receipt | None:
    """Calls `load`, and moves the file from the folder `root` to `archive/`, or with its reason to `rejected/`.

    `advice` follows a refusal that an option might mend. If the file has changed meanwhile, None is returned.
    """
    name = path.relative_to(root).as_posix()
    try:
        message = load()
        accepted = True
    except (WarehouseError, OSError):
        # The file is not at fault, so it stays for another try.
        raise
    except Exception as error:
        # Even a fault that we did not foresee must not keep the files behind this one waiting.
        reason = str(error) if isinstance(error, IndexPipelinesError) else f"{name} cannot be read: {error!r}"
        accepted = False
        message = reason.replace(f"{root}/", "")
        if isinstance(error, InputError):
            message += f"\n{advice}"
    if digest(path) != sha256:
        return None
    folder = (home.archive if accepted else home.rejected) / (sha256 or "unreadable")
    folder.mkdir(parents=True, exist_ok=True)
    if not accepted:
        write_atomically(_reason_file(folder, path), f"{message}\n".encode(errors="replace"))
    path.replace(folder / path.name)
    return Receipt(name, accepted, message, folder / path.name)


def _load_or_register(home: Home, settings: Settings, name: str, notify: Notify) -> str:
    path = home.inbox / name
    if path.suffix.lower() == ".toml":
        rulebook = rulebook_in(home, path)
        require_sources(home, [rulebook])
        register(home, rulebook)
        return f"{name}: registered {rulebook.id}"
    conventions = Conventions(settings.date_order, settings.decimal, SettledBy.SETTINGS)
    return "\n".join(map(str, load_paths(home, [path], notify, conventions=conventions)))


def _reason_file(folder: Path, path: Path) -> Path:
    return folder / f"{path.name[:200]}.reason.txt"
