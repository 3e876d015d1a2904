"""Writes and restores a home's backup, for the `backup` and `restore` commands.

A backup is one zip file. Dagster's run history is not part of it, and nor is any password, token or session.
"""

import json
import re
import shutil
import tempfile
import zipfile
import zlib
from dataclasses import replace
from pathlib import Path
from typing import Any

import tomli_w

from index_pipelines.errors import IndexPipelinesError, InputError, WarehouseError
from index_pipelines.ingest.files import Notify
from index_pipelines.rulebook.loader import read_toml
from index_pipelines.store.connection_settings import written_secrets
from index_pipelines.store.home import Home, sync_to_disk
from index_pipelines.store.people import People, Role, User
from index_pipelines.store.settings import settings_of
from index_pipelines.store.transfers import TransferLog
from index_pipelines.store.warehouse import verify

_WAREHOUSE = "warehouse.duckdb"
_FOLDERS = ("rulebooks", "layouts", "published", "archive", "rejected", "uploads", "feeds")
_USERS = "users.json"
_IMAGES = (".png", ".jpg", ".jpeg", ".svg")
_LEFT_OUT = "${LEFT_OUT_OF_THE_BACKUP}"


def back_up(home: Home, target: Path, notify: Notify) -> None:
    """Writes a backup, after waiting for any run in progress so that results and client files agree."""
    if target.exists():
        raise InputError(f"{target} exists. Give the backup a new name.")
    with home.run_lock(notify), tempfile.TemporaryDirectory(dir=target.parent, prefix=".backup") as scratch:
        copy = Path(scratch, _WAREHOUSE)
        draft = Path(scratch, "backup.zip")
        home.warehouse.copy_to(copy)
        _require_undamaged(copy, "No backup was written.")
        with zipfile.ZipFile(draft, "w", zipfile.ZIP_DEFLATED, compresslevel=3, strict_timestamps=False) as backup:
            backup.write(copy, _WAREHOUSE)
            if users := People(home).users():
                backup.writestr(
                    _USERS, json.dumps([[user.name, user.role, user.indices, user.disabled] for user in users])
                )
            paths = [path for folder in _FOLDERS for path in sorted((home.path / folder).rglob("*"))]
            if home.settings.exists():
                backup.writestr(home.settings.name, _settings_without_secrets(home, notify))
            if (log := TransferLog(home)).path.exists():
                log.copy_to(Path(scratch, log.path.name))
                backup.write(Path(scratch, log.path.name), log.path.name)
            for path in [*_single_files(home.path), *paths]:
                name = path.relative_to(home.path)
                if path.is_file() and not any(part.startswith(".") for part in name.parts):
                    backup.write(path, name)
        sync_to_disk(draft)
        draft.replace(target)
        sync_to_disk(target)


def restore(home: Home, source: Path, notify: Notify) -> Path | None:
    """Replaces a home's warehouse and rulebooks with a backup's, and returns the folder that keeps the old ones.

    Client files and archived inputs are a record, so the backup only adds the files that the home lacks.
    """
    with home.run_lock(notify), tempfile.TemporaryDirectory(dir=home.path, prefix=".restore") as scratch_name:
        scratch = Path(scratch_name)
        try:
            with zipfile.ZipFile(source) as backup:
                backup.getinfo(_WAREHOUSE)
                if sum(entry.file_size for entry in backup.infolist()) > shutil.disk_usage(scratch).free:
                    raise InputError(f"{source} unpacks to more than the disk has free. Nothing was restored.")
                backup.extractall(scratch)
        except (zipfile.BadZipFile, zlib.error, KeyError, EOFError):
            raise InputError(f"{source} is not a whole backup. Nothing was restored.") from None
        _require_undamaged(scratch / _WAREHOUSE, f"Nothing was restored from {source}.")
        kept = _set_aside_present_files(home) if home.warehouse.path.exists() else None
        kept_paths = [kept, *kept.rglob("*")] if kept else []
        sync_to_disk(scratch / _WAREHOUSE, *kept_paths)
        _restore_users(home, scratch / _USERS, notify)
        home.warehouse.replace_with(scratch / _WAREHOUSE)
        for path in home.rulebooks.glob("*.toml"):
            if not (scratch / "rulebooks" / path.name).exists():
                path.unlink()
        # The restored warehouse lacks what the feeds have brought since, so they go back to what they knew then.
        TransferLog(home).forget_fetches_after(TransferLog(replace(home, path=scratch)))
        shutil.rmtree(home.path / "feeds", ignore_errors=True)
        paths = [path for folder in _FOLDERS for path in (scratch / folder).rglob("*")]
        for path in [
            scratch / home.settings.name,
            scratch / TransferLog(home).path.name,
            *_single_files(scratch),
            *paths,
        ]:
            target = home.path / path.relative_to(scratch)
            if path.is_file() and (target.parent == home.rulebooks or not target.exists()):
                target.parent.mkdir(parents=True, exist_ok=True)
                path.replace(target)
        # This empty commit marks the restore, which tells a cluster that its snapshots must start afresh.
        with home.warehouse.writing("restore") as writer:
            writer.changed = True
        home.warehouse.copy_to(home.analytics)
    return kept


def _single_files(folder: Path) -> list[Path]:
    """Lists the servers' keys and any logo at the top of a home."""
    return [path for path in folder.iterdir() if path.name == "known_hosts" or path.suffix.lower() in _IMAGES]


def _settings_without_secrets(home: Home, notify: Notify) -> bytes:
    """Returns the settings file, with a variable's name in place of any password or key that is written out in it."""
    content = home.settings.read_bytes()
    try:
        settings = settings_of(home)
    except IndexPipelinesError:
        if b"[[feeds]]" not in content and b"[[deliveries]]" not in content:
            return content
        notify(f"{home.settings.name} is not valid, so any secrets in it cannot be told apart. It is left out.")
        return b""
    fields = read_toml(home.settings)
    for kind in ("feeds", "deliveries"):
        for number, connection in enumerate(getattr(settings, kind)):
            for secret in written_secrets(connection):
                notify(
                    f"The backup leaves out a secret of {connection.name}. Take it from the environment, as ${{NAME}}."
                )
                fields[kind][number] = _without(fields[kind][number], secret)
                content = tomli_w.dumps(fields).encode()
    return content


def _without(value: Any, secret: str) -> Any:
    if isinstance(value, dict):
        return {name: item if name in ("name", "query") else _without(item, secret) for name, item in value.items()}
    if isinstance(value, list):
        return [_without(item, secret) for item in value]
    if value == secret:
        return _LEFT_OUT
    if isinstance(value, str):
        return re.sub(rf"(?<=[:?=/]){re.escape(secret)}(?=[@&;/?]|$)", _LEFT_OUT, value)
    return value


def _restore_users(home: Home, file: Path, notify: Notify) -> None:
    """Gives a home with no users those of the backup, so that restored data is never served without a sign-in."""
    people = People(home)
    if file.exists() and not people.exist():
        for name, role, indices, disabled in json.loads(file.read_bytes()):
            people.save(User(name, Role(role), tuple(indices), disabled))
        notify("The users are restored with no passwords or tokens. Set each with `index-pipelines user password`.")


def _require_undamaged(warehouse: Path, consequence: str) -> None:
    try:
        verify(warehouse)
    except WarehouseError as error:
        raise WarehouseError(f"{error} {consequence}") from None


def _set_aside_present_files(home: Home) -> Path:
    """Copies the present warehouse and rulebooks to a new folder, and returns the folder.

    The files are copied without being opened, since a damaged warehouse is the usual reason to restore.
    """
    folder = Path(tempfile.mkdtemp(dir=home.path, prefix="before-restore-"))
    home.warehouse.copy_files_to(folder)
    shutil.copytree(home.rulebooks, folder / home.rulebooks.name)
    return folder
