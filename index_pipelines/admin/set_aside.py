"""Tells which refused files are still set aside, and so still need a person."""

from glob import escape
from pathlib import Path

from index_pipelines.store.home import Home
from index_pipelines.store.transfers import TransferLog


def is_set_aside(home: Home, file: Path) -> bool:
    """Says whether a refused file is still in `rejected/`, with no file of its name accepted since."""
    if not file.exists():
        return False
    # Moving a file sets its `st_ctime`, so that time says when the file was accepted or refused.
    accepted = home.archive.glob(f"*/{escape(file.name)}")
    return all(other.stat().st_ctime_ns < file.stat().st_ctime_ns for other in accepted)


def set_aside_by_feed(home: Home, name: str) -> list[str]:
    """Lists a feed's refused files that are still set aside, oldest first, as paths in the home."""
    # A refused file is kept in a folder that is named by its SHA-256.
    files = [
        file
        for entry in TransferLog(home).refusals(name)
        for folder in home.rejected.glob("*")
        if folder.name in entry.version
        for file in sorted(folder.glob("*"))
        if not file.name.endswith(".reason.txt")
    ]
    return [file.relative_to(home.path).as_posix() for file in dict.fromkeys(files) if is_set_aside(home, file)]
