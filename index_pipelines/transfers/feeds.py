"""Fetches what is new at a feed, and loads it as the inbox would: archived, or set aside with the reason.

A file is noted in the log only after it has been loaded. If the process dies in between, the file is fetched again, and
loading the same content twice changes nothing.
"""

import datetime as dt
import hashlib
import shutil
import time
from collections.abc import Callable, Iterator
from pathlib import Path, PurePosixPath
from typing import Any

from index_pipelines.errors import InputError
from index_pipelines.store.actor import Actor
from index_pipelines.store.connection_settings import Feed, shown_address
from index_pipelines.store.home import Home, write_atomically
from index_pipelines.store.origin import Via
from index_pipelines.store.settings import settings_of
from index_pipelines.store.transfers import TransferLog
from index_pipelines.store.unfinished import is_open_for_writing, is_unfinished
from index_pipelines.transfers.remote import TIMEOUT_SECONDS, address_of, file_system

Notify = Callable[[str], None]
_QUERY = "the query"
_HASH_BYTES = 12
_MOST_BYTES = 2 * 1024**3
# A file that was last written this long ago is finished, even if the server's clock differs a little from ours.
_LONG_AGO_SECONDS = 600


class RefusedFilesError(InputError):
    """A feed works, but some of its files were refused. Trying again would change nothing."""


def fetch(home: Home, feed: Feed, notify: Notify) -> Iterator[str]:
    """Loads all that is new, and yields a line for each file. It ends with an error if any file was refused."""
    folder = home.path / "feeds" / feed.name
    shutil.rmtree(folder / "incoming", ignore_errors=True)
    (folder / "incoming").mkdir(parents=True)
    yield from (_fetch_rows if feed.query else _fetch_files)(home, feed, folder, notify)


def _fetch_rows(home: Home, feed: Feed, folder: Path, notify: Notify) -> Iterator[str]:
    """Loads the rows that the last result lacked. A corrected row counts as new, and so does its return."""
    from index_pipelines.store.feed_queries import lines_from

    assert feed.query
    header, *lines = lines_from(address_of(feed), feed.query, TIMEOUT_SECONDS, home.path)
    hashes = [
        hashlib.blake2b(f"{feed.table}{header}{line}".encode(), digest_size=_HASH_BYTES).digest() for line in lines
    ]
    memory = folder / "rows-seen"
    stored = memory.read_bytes() if memory.exists() else b""
    seen = {stored[start : start + _HASH_BYTES] for start in range(0, len(stored), _HASH_BYTES)}
    new_lines = [line for line, line_hash in zip(lines, hashes, strict=True) if line_hash not in seen]
    # A file's rows for a date are that date's whole composition, so a part of them would drop the other members.
    if feed.table == "compositions" and seen != set(hashes):
        new_lines = lines
    if not new_lines:
        return
    content = "".join([header, *sorted(new_lines)]).encode()
    version = hashlib.sha256(content).hexdigest()
    path = folder / "incoming" / f"{feed.table}_{feed.name}_{version[:8]}.csv"
    path.write_bytes(content)
    is_loaded, message = _load(home, feed, path, notify)
    log = TransferLog(home)
    last = log.latest_by_item("feed", feed.name).get(_QUERY)
    if is_loaded or not last or last.version != version:
        log.add("feed", feed.name, _QUERY, "loaded" if is_loaded else "refused", message, version)
    if not is_loaded:
        # The rows stay new, so that they all come once the fault is mended.
        raise InputError(message)
    write_atomically(memory, b"".join(hashes))
    yield message


def _fetch_files(home: Home, feed: Feed, folder: Path, notify: Notify) -> Iterator[str]:
    log = TransferLog(home)
    # A refused file is tried again once the feed is told to read it in another way.
    way = f" as {feed.table} {feed.options}"
    known = {
        item: entry.version.removesuffix(way)
        for item, entry in log.latest_by_item("feed", feed.name).items()
        if entry.outcome != "refused" or entry.version.endswith(way)
    }
    refusals = []
    with file_system(home, feed) as (files, path):
        try:
            versions = _versions_at(files, path)
        except FileNotFoundError:
            raise InputError(
                f"nothing is at {shown_address(feed.url)}. Check the feed's url. If that is a folder which is at times "
                "missing, as an empty one is on S3, end it with /*."
            ) from None
        # A version is stored with the content's hash after it. A server that states no time has no version.
        known_versions = {name: known.get(_item(name, path), "") for name in versions}
        new = {
            name: details
            for name, details in versions.items()
            if not (_version(details) and known_versions[name].startswith(_version(details)))
        }
        for name in _settled(files, path, new, settings_of(home).settle_seconds):
            item = _item(name, path)
            copy = folder / "incoming" / item.rpartition("/")[2]
            sha256 = _download(files, name, copy)
            if _version(new[name]) and _version(files.info(name)) not in ("", _version(new[name])):
                notify(f"{copy.name} changed while it was fetched, so it is left for the next time.")
                continue
            version = _version(new[name]) + sha256
            if known_versions[name].endswith(sha256):
                if known_versions[name] != version:
                    log.add("feed", feed.name, item, "unchanged", "", version)
                continue
            is_loaded, message = _load(home, feed, copy, notify)
            if is_loaded:
                log.add("feed", feed.name, item, "loaded", message, version)
                yield message
            else:
                log.add("feed", feed.name, item, "refused", message, version + way)
                refusals.append(message)
    if refusals:
        raise RefusedFilesError("\n".join(refusals))


def _item(name: str, path: str) -> str:
    """Returns a file's name within a feed's address, so that it stays known if the folder or the home is moved.

    A web address loses its query, which can hold a secret.
    """
    if "://" in name:
        name, path = name.partition("?")[0], path.partition("?")[0]
    root = path.partition("*")[0].rpartition("/")[0] if "*" in path or name == path else path
    return name.removeprefix(root).lstrip("/") or "download"


def _versions_at(files: Any, path: str) -> dict[str, dict[str, Any]]:
    """Returns the details of each finished file that an address names: one file, a pattern, or all in a folder."""
    if "*" in path:
        found = files.glob(path, detail=True)
    elif (details := files.info(path))["type"] == "directory":
        found = files.find(path, detail=True)
    else:
        found = {path: details}
    # A listing describes a link itself, and not the file that it leads to.
    found |= {
        name: files.info(name)
        for name, details in found.items()
        if details["type"] in ("link", "other") and files.exists(name)
    }
    return {
        name: details
        for name, details in found.items()
        if details["type"] == "file" and not is_unfinished(PurePosixPath(_item(name, path)))
    }


def _written_at(details: dict[str, Any]) -> float | None:
    moment = details.get("mtime") or details.get("LastModified")
    return moment.timestamp() if isinstance(moment, dt.datetime) else moment


def _version(details: dict[str, Any]) -> str:
    """Returns a text that changes with a file's content, or an empty one if the server does not say enough."""
    mark = details.get("ETag") or _written_at(details)
    return f"{details.get('size')} {mark} " if mark else ""


def _settled(files: Any, path: str, new: dict[str, dict[str, Any]], settle_seconds: float) -> list[str]:
    """Returns the files that nobody is still writing, oldest first, so that a newer file wins."""
    is_whole_at_once = "s3" in files.protocol or "https" in files.protocol
    recent = [
        name for name, details in new.items() if (_written_at(details) or time.time()) > time.time() - _LONG_AGO_SECONDS
    ]
    unsettled = set()
    if recent and not is_whole_at_once:
        time.sleep(settle_seconds)
        later = _versions_at(files, path)
        unsettled = {name for name in recent if name not in later or _version(later[name]) != _version(new[name])}
    if "file" in files.protocol:
        unsettled |= {name for name in new if is_open_for_writing(Path(name))}
    return sorted(new.keys() - unsettled, key=lambda name: (_written_at(new[name]) or 0, name))


def _download(files: Any, name: str, copy: Path) -> str:
    """Copies a file, and returns its SHA-256."""
    content_hash = hashlib.sha256()
    # A web server need not serve parts of a file, so it is read as one stream.
    options = {"block_size": 0} if "https" in files.protocol else {}
    with files.open(name, "rb", **options) as source, copy.open("wb") as target:
        while block := source.read(2**20):
            content_hash.update(block)
            target.write(block)
            if target.tell() > _MOST_BYTES:
                raise InputError(f"{copy.name} is over {_MOST_BYTES // 2**30} GB. Have it split into several files.")
    return content_hash.hexdigest()


def _load(home: Home, feed: Feed, path: Path, notify: Notify) -> tuple[bool, str]:
    """Loads a fetched file, or proposes it, and moves it to `archive/` or `rejected/`. Says whether it was taken."""
    # Most looks find nothing new, and are spared these imports.
    from index_pipelines.errors import NeedsSecondPersonError
    from index_pipelines.ingest.inbox import digest, load_and_file_away
    from index_pipelines.ingest.loading import FileLoad
    from index_pipelines.ingest.options import parse_options, read_options
    from index_pipelines.team.files import propose_file

    home = home.used_by(Actor(Via.FEED))
    implied = [("--table", feed.table or ""), ("--decimal", "point" if feed.query else "")]
    options = (*((option, value) for option, value in implied if value), *parse_options(feed.options))

    def load() -> str:
        try:
            return "\n".join(map(str, FileLoad(home, [path], notify, *read_options(options)).store()))
        except NeedsSecondPersonError as refusal:
            return f"{path.name}: {propose_file(home, path, options, refusal).message}"

    advice = f"Options of `load` go in the `options` of the feed {feed.name}."
    receipt = load_and_file_away(home, path, path.parent, digest(path), load, advice)
    assert receipt
    return receipt.accepted, receipt.message
