"""Turns a file into an act, if the file was uploaded, or if `four_eyes` needs a second person to confirm its load."""

import hashlib
import shutil
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from index_pipelines.errors import IndexPipelinesError, InputError, NeedsSecondPersonError, RulebookError
from index_pipelines.ingest.reading.refusals import Options
from index_pipelines.rulebook.loader import as_toml, read_toml, rulebooks_in
from index_pipelines.rulebook.model import IndexRules
from index_pipelines.store.home import Home, write_atomically
from index_pipelines.store.queries.team import ActState, submissions
from index_pipelines.store.registry import rulebook_in
from index_pipelines.store.second_person import require_own_name
from index_pipelines.store.settings import settings_of
from index_pipelines.team.acts import Load, Register, Request, without_folder
from index_pipelines.team.proposals import Receipt, propose

_KEPT_SECONDS = 86_400
_LONGEST_NAME_BYTES = 200


def keep_upload(home: Home, name: str, content: bytes) -> Path:
    """Stores a file as `uploads/SHA256/NAME`, and returns its path. Folders in the name are dropped."""
    name = name.replace("\\", "/").rpartition("/")[2].strip()
    if not name.isprintable() or name.startswith(".") or not 0 < len(name.encode()) <= _LONGEST_NAME_BYTES:
        raise InputError("the file needs a name of at most 200 printable characters, which does not start with a dot.")
    _clear_old_uploads(home)
    folder = home.uploads / hashlib.sha256(content).hexdigest()
    folder.mkdir(parents=True, exist_ok=True)
    write_atomically(folder / name, content)
    return folder / name


def request_for_upload(home: Home, path: Path, options: Options, author: str, reason: str) -> Request:
    """Returns the act that loads an uploaded file, or that registers it if it is a rulebook."""
    if path.suffix.lower() != ".toml":
        return Load(name=path.name, sha256=path.parent.name, options=options, author=author, reason=reason)
    # A path would let whoever uploads read any TOML file on the server.
    fields = read_toml(path)
    if str(fields.get("extends", "")).lower().endswith(".toml"):
        raise RulebookError(f"{path.name}: extends: an uploaded rulebook cannot name a file. Name an index by its id.")
    rulebook = rulebook_in(home, path)
    # An amendment must name the signed-in user as its author. `register` checks that for an existing index, and this
    # checks it for a new one.
    if "amendments" in fields and rulebook.id not in rulebooks_in(home.rulebooks):
        require_own_name(home, f"an amendment of {rulebook.id}", [change.author for change in rulebook.dated_changes])
    return _registration(rulebook, author, reason)


def propose_rulebook(home: Home, rulebook: IndexRules, refusal: NeedsSecondPersonError) -> Receipt:
    """Proposes a rulebook that needs a second person."""
    if not (refusal.author and refusal.reason):
        raise refusal
    return propose(home, _registration(rulebook, refusal.author, refusal.reason))


def propose_file(home: Home, path: Path, options: Options, refusal: NeedsSecondPersonError) -> Receipt:
    """Proposes a file from the command line or the inbox that needs a second person."""
    if path.suffix.lower() == ".toml":
        return propose_rulebook(home, rulebook_in(home, path), refusal)
    if not (refusal.author and refusal.reason):
        raise refusal
    kept = keep_upload(home, path.name, path.read_bytes())
    return propose(home, request_for_upload(home, kept, options, refusal.author, refusal.reason))


def propose_from_inbox(home: Home, path: Path, refusal: NeedsSecondPersonError) -> str:
    """Proposes a file of the inbox, to be read as the inbox reads it, and returns the message to log."""
    settings = settings_of(home)
    conventions = {"--date-order": settings.date_order, "--decimal": settings.decimal}
    options = tuple((option, value.value) for option, value in conventions.items() if value)
    return propose_file(home, path, options, refusal).message


@contextmanager
def naming_only_the_file(path: Path) -> Iterator[None]:
    """Takes the server's folder out of any error about an upload."""
    try:
        yield
    except IndexPipelinesError as error:
        error.args = (without_folder(str(error), path),)
        raise


def _registration(rulebook: IndexRules, author: str, reason: str) -> Register:
    return Register(index_id=rulebook.id, rules=as_toml(rulebook), author=author, reason=reason)


def _clear_old_uploads(home: Home) -> None:
    """Removes the uploads of over a day ago, unless a proposal waits on them. Those that were loaded are archived."""
    old = [folder for folder in home.uploads.glob("*") if folder.stat().st_mtime < time.time() - _KEPT_SECONDS]
    if old:
        with home.warehouse.reading() as reader:
            waiting = submissions(reader, state=ActState.PROPOSED)
        for folder in old:
            if not any(folder.name in proposal.request for proposal in waiting):
                shutil.rmtree(folder, ignore_errors=True)
