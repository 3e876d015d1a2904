"""Moves old constituent files out of a home, for the `archive` command.

The small client files stay, because later revisions are compared with them.
"""

import datetime as dt
import tempfile
import zipfile
from pathlib import Path

from index_pipelines.errors import InputError
from index_pipelines.ingest.files import Notify
from index_pipelines.store.home import Home, sync_to_disk
from index_pipelines.store.published import days_in
from index_pipelines.store.settings import settings_of
from index_pipelines.store.transfers import waiting_revisions

_CONSTITUENT_FILES = ("closing_constituents.csv", "opening_constituents.csv", "segment_members.csv")


def archive_client_files(home: Home, target: Path, before: dt.date, notify: Notify) -> int:
    """Zips every revision of the days before `before`, deletes their constituent files, and returns their count.

    Each index's last day always stays, as does what a client is still to be sent.
    Nothing is deleted until the archive has been read back.
    """
    if target.exists():
        raise InputError(f"{target} exists. Give the archive a new name.")
    with home.run_lock(notify), tempfile.TemporaryDirectory(dir=target.parent, prefix=".archive") as scratch:
        undelivered = {
            home.published / item
            for delivery in settings_of(home).deliveries
            for item in waiting_revisions(home, delivery)
        }
        revisions = [
            revision
            for folder in sorted(home.published.glob("*"))
            for day in days_in(folder)[:-1]
            for revision in sorted((folder / day.isoformat()).glob("r*"))
            if day < before
            and revision not in undelivered
            and any((revision / name).exists() for name in _CONSTITUENT_FILES)
        ]
        if not revisions:
            raise InputError(f"no constituent files from before {before} are left to archive.")
        draft = Path(scratch, "archive.zip")
        with zipfile.ZipFile(draft, "w", zipfile.ZIP_DEFLATED, strict_timestamps=False) as archive:
            for path in (path for revision in revisions for path in sorted(revision.iterdir())):
                archive.write(path, path.relative_to(home.path))
        sync_to_disk(draft)
        with zipfile.ZipFile(draft) as archive:
            if damaged := archive.testzip():
                raise InputError(f"{damaged} does not read back from {target}. Check that disk. Nothing was moved.")
        draft.replace(target)
        sync_to_disk(target)
        for path in [revision / name for revision in revisions for name in _CONSTITUENT_FILES]:
            path.unlink(missing_ok=True)
    return len(revisions)
