"""Moves old constituent files out of a home. The small files stay, as later revisions are made against them."""

import datetime as dt
import tempfile
import zipfile
from pathlib import Path

from index_pipelines.errors import InputError
from index_pipelines.ingest.files import Notify
from index_pipelines.publish.revisions import days_in
from index_pipelines.store.home import Home, sync_to_disk

_LARGE = "*_constituents.csv"


def archive_client_files(home: Home, target: Path, before: dt.date, notify: Notify) -> int:
    """Zips each revision of the days before one, but no index's last day. Gives how many there were."""
    if target.exists():
        raise InputError(f"{target} exists. Give the archive a new name.")
    with home.run_lock(notify), tempfile.TemporaryDirectory(dir=target.parent, prefix=".archive") as scratch:
        revisions = [
            revision
            for folder in sorted(home.published.glob("*"))
            for day in days_in(folder)[:-1]
            for revision in sorted((folder / day.isoformat()).glob("r*"))
            if day < before and any(revision.glob(_LARGE))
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
        for path in [path for revision in revisions for path in revision.glob(_LARGE)]:
            path.unlink()
    return len(revisions)
