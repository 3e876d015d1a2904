"""The inbox: each file that has settled there is loaded and archived, or set aside with its reason."""

import errno
import hashlib
import signal
import sys
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from index_pipelines.errors import IndexPipelinesError, InputError, WarehouseError
from index_pipelines.ingest.files import Notify
from index_pipelines.ingest.loading import load_paths
from index_pipelines.ingest.reading.cells import Conventions, SettledBy
from index_pipelines.rulebook.loader import read_toml
from index_pipelines.rulebook.merging import Fields
from index_pipelines.store.home import Home, write_atomically
from index_pipelines.store.registry import register, require_sources, rulebook_in
from index_pipelines.store.settings import Settings

# What downloads, uploads and editors call a file that is not finished.
_UNFINISHED = (".part", ".partial", ".filepart", ".tmp", ".crdownload", ".download", ".swp", "~")

# For each file: its size, its times of modification and change, and when it was first seen with those.
Sightings = Mapping[str, list[float]]


@dataclass(frozen=True)
class Receipt:
    """What became of one file."""

    name: str
    accepted: bool
    message: str
    kept_at: Path
    """Where the file now is, in `archive/` or `rejected/`."""


def waiting_files(home: Home) -> list[Path]:
    """The files in the inbox, and in its folders."""
    paths = (path for path in home.inbox.rglob("*") if path.is_file() and not path.name.lower().endswith(_UNFINISHED))
    return sorted(p for p in paths if not any(part.startswith((".", "~$")) for part in p.relative_to(home.inbox).parts))


def settled_files(home: Home, settings: Settings, before: Sightings, now: float) -> tuple[list[str], Sightings]:
    """The files that nobody is still writing, in the order to load them, and what was seen this time."""
    seen, settled = {}, []
    for path in waiting_files(home):
        with suppress(FileNotFoundError):
            name, status = path.relative_to(home.inbox).as_posix(), path.stat()
            *known, since = before.get(name, [now])
            state = [status.st_size, status.st_mtime, status.st_ctime]
            seen[name] = [*state, since if known == state else now]
            if now - seen[name][-1] >= settings.settle_seconds and not _open_for_writing(path):
                settled.append(name)
    # Otherwise the oldest first, so that the newer file wins.
    turns = _turns({name: home.inbox / name for name in settled})
    return sorted(settled, key=lambda name: (turns.get(name, 0), seen[name][1], name)), seen


def _turns(paths: Mapping[str, Path]) -> dict[str, int]:
    """Rulebooks come after data, and each after those that it builds on, so that it finds what it needs."""
    rulebooks: dict[str, Fields] = {name: {} for name, path in paths.items() if path.suffix.lower() == ".toml"}
    for name in rulebooks:
        with suppress(IndexPipelinesError):
            rulebooks[name] = read_toml(paths[name])
    files, turns = {str(fields.get("id")): name for name, fields in rulebooks.items()}, dict[str, int]()

    def turn(name: str) -> int:
        if name not in turns:
            # Set first, in case of a cycle.
            turns[name], fields = 1, rulebooks[name]
            parts = fields["basket"].get("weights") if isinstance(fields.get("basket"), dict) else None
            needed = [
                *(str(fields.get(key)) for key in ("extends", "parent", "underlying") if key in fields),
                *(parts if isinstance(parts, dict) else ()),
            ]
            turns[name] = 1 + max((turn(files[source]) for source in needed if source in files), default=0)
        return turns[name]

    return {name: turn(name) for name in rulebooks}


def digest(path: Path) -> str:
    """The SHA-256 of a file; empty if it cannot be read."""
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError:
        return ""


def take_in(home: Home, settings: Settings, name: str, sha256: str, notify: Notify) -> Receipt | None:
    """Loads a file if it is still as it settled, then moves it. If this is cut short, loading again is harmless."""
    path = home.inbox / name
    if path not in waiting_files(home):
        # A load that is run again finds its file gone. One that was refused is still not in.
        reason_file = _reason_file(home.rejected / (sha256 or "unreadable"), path)
        if reason_file.exists() and not (home.archive / sha256 / path.name).exists():
            reason = f"{reason_file.read_text(encoding='utf-8')}Drop it in the inbox again once it is mended."
            return Receipt(name, False, reason, reason_file.with_name(path.name))
        return None
    if digest(path) != sha256:
        notify(f"{name} changed after it had settled, so it stays in the inbox for the next round.")
        return None
    try:
        if path.suffix.lower() == ".toml":
            rulebook = rulebook_in(home, path)
            require_sources(home, [rulebook])
            register(home, rulebook)
            accepted, message = True, f"{name}: registered {rulebook.id}"
        else:
            conventions = Conventions(settings.date_order, settings.decimal, SettledBy.SETTINGS)
            accepted, message = True, "\n".join(map(str, load_paths(home, [path], notify, conventions=conventions)))
    except (WarehouseError, OSError):
        # Not the file's fault, so it stays for another try.
        raise
    except Exception as error:
        # Even a fault that we did not foresee must not keep the files behind this one waiting.
        reason = str(error) if isinstance(error, IndexPipelinesError) else f"{name} cannot be read: {error!r}"
        accepted, message = False, reason.replace(f"{home.inbox}/", "")
        if isinstance(error, InputError):
            message += "\nThe inbox takes no options. A file that needs one goes through `index-pipelines load`."
    if digest(path) != sha256:
        notify(f"{name} changed while it was read, so it stays in the inbox for the next round.")
        return None
    folder = (home.archive if accepted else home.rejected) / (sha256 or "unreadable")
    folder.mkdir(parents=True, exist_ok=True)
    if not accepted:
        write_atomically(_reason_file(folder, path), f"{message}\n".encode(errors="replace"))
    path.replace(folder / path.name)
    return Receipt(name, accepted, message, folder / path.name)


def _reason_file(folder: Path, path: Path) -> Path:
    return folder / f"{path.name[:200]}.reason.txt"


def _open_for_writing(path: Path) -> bool:
    """Linux grants no read lease on a file that is open for writing, however long its writer has paused."""
    if _lease(path) != errno.EAGAIN:
        return False
    # Network file systems refuse every lease in the same way. There, only the settling time protects a file.
    probe = path.with_name(".lease-probe")
    with suppress(OSError):
        probe.touch()
        refusal = _lease(probe)
        probe.unlink()
        return refusal is None
    return False


def _lease(path: Path) -> int | None:
    """Takes a read lease and gives it back; the error number if it is refused."""
    if sys.platform != "linux":
        return errno.ENOSYS
    import fcntl

    try:
        with path.open("rb") as file:
            # Breaking a lease sends a signal, and the default one would end this process.
            fcntl.fcntl(file, fcntl.F_SETSIG, signal.SIGURG)
            fcntl.fcntl(file, fcntl.F_SETLEASE, fcntl.F_RDLCK)
    except OSError as error:
        return error.errno
    return None
