"""One day's files for clients. Each revision is a folder that appears whole, and is never changed."""

import csv
import datetime as dt
import hashlib
import io
import json
import re
import shutil
from collections.abc import Mapping
from decimal import ROUND_HALF_UP, Decimal
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from index_pipelines.home import write_atomically
from index_pipelines.publication.csv_text import as_cell
from index_pipelines.publication.notices import (
    PRO_FORMA,
    PRO_FORMA_CHANGES,
    RESTATEMENTS,
    pro_forma_changes,
    restatements_for,
)

MANIFEST = "manifest.json"
NOTICE = "Calculated independently of any index owner. These levels are not official."


def to_the_cent(level: float) -> Decimal:
    """A level rounded half up. It goes through 15 digits first, so that 1000.005 is a half."""
    return Decimal(f"{level:.15g}").quantize(Decimal("0.01"), ROUND_HALF_UP)


def as_csv(rows: pd.DataFrame) -> bytes:
    """A table as a file's content."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(rows.columns)
    writer.writerows(zip(*(_cells(column) for _, column in rows.items()), strict=True))
    return text.getvalue().encode()


def _cells(column: pd.Series) -> list[str]:
    """Each different value is written out once: the variants of an index repeat most of them."""
    codes, values = pd.factorize(column)
    is_date = pd.api.types.is_datetime64_dtype(column) and not str(column.name).endswith("_at")
    distinct = pd.DatetimeIndex(values).date if is_date else values
    texts: list[str] = np.array([*(str(as_cell(value)) for value in distinct.tolist()), ""], object)[codes].tolist()
    return texts


def days_in(folder: Path) -> list[dt.date]:
    """The days that an index has files for."""
    return sorted({dt.date.fromisoformat(path.parent.name) for path in folder.glob("????-??-??/r*")})


def latest_revision(folder: Path, day: dt.date) -> Path | None:
    """A day's current files."""
    revisions = [path for path in (folder / day.isoformat()).glob("r*") if re.fullmatch(r"r\d+", path.name)]
    return max(revisions, key=lambda path: int(path.name[1:]), default=None)


def write_revision(
    folder: Path, day: dt.date, contents: Mapping[str, bytes], facts: Mapping[str, Any], restatements: pd.DataFrame
) -> Path | None:
    """Writes a day's next revision, unless its latest says the same. It also tells what has changed."""
    latest, contents = latest_revision(folder, day), dict(contents)
    notices = (RESTATEMENTS, PRO_FORMA_CHANGES)
    if (
        latest
        and {path.name: path.read_bytes() for path in latest.glob("*.csv") if path.name not in notices} == contents
    ):
        return None
    if len(restated := restatements_for(day, restatements, latest and latest / MANIFEST)):
        contents[RESTATEMENTS] = as_csv(restated)
    if PRO_FORMA in contents:
        eve = [latest_revision(folder, earlier) for earlier in [d for d in days_in(folder) if d < day][-1:]]
        if changes := pro_forma_changes(contents[PRO_FORMA], list(filter(None, [latest, *eve]))):
            contents[PRO_FORMA_CHANGES] = changes
    listed = {name: {"sha256": hashlib.sha256(data).hexdigest(), "bytes": len(data)} for name, data in contents.items()}
    revision = int(latest.name[1:]) + 1 if latest else 1
    written_at = dt.datetime.now(dt.UTC).isoformat()
    manifest = {
        **facts,
        "date": day.isoformat(),
        "revision": revision,
        "written_at": written_at,
        "notice": NOTICE,
        "files": listed,
    }
    contents[MANIFEST] = (json.dumps(manifest, indent=2) + "\n").encode()

    draft, target = folder / ".draft", folder / day.isoformat() / f"r{revision:03}"
    shutil.rmtree(draft, ignore_errors=True)
    draft.mkdir(parents=True)
    for name, data in contents.items():
        write_atomically(draft / name, data)
    target.parent.mkdir(exist_ok=True)
    return draft.rename(target)
