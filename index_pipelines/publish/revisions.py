"""Writes one day's client files as a revision: a folder that appears complete, and is never changed.

`client_files.publish` hands over each day's contents. A day's folders are named `r001`, `r002` and so on, and each has
a manifest with the hash of every file.
"""

import datetime as dt
import hashlib
import io
import itertools
import json
import math
import re
import shutil
from collections.abc import Mapping
from decimal import ROUND_HALF_UP, Decimal
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pydantic_core import to_json

from index_pipelines.publish.csv_text import as_cell, write_rows
from index_pipelines.publish.notices import (
    PRO_FORMA,
    PRO_FORMA_CHANGES,
    RESTATEMENTS,
    pro_forma_changes,
    restatements_for,
)
from index_pipelines.store.home import write_atomically

MANIFEST = "manifest.json"
NOTICE = "Calculated independently of any index owner. These levels are not official."
_FEW_ROWS = 10
"""Below this many rows, a plain loop is quicker than the array operations."""


def to_the_cent(level: float) -> Decimal:
    """Rounds a level half up to two decimals. Going through 15 digits first makes 1000.005 an exact half."""
    return Decimal(f"{level:.15g}").quantize(Decimal("0.01"), ROUND_HALF_UP)


def in_cents(levels: np.ndarray) -> np.ndarray:
    """Returns levels as they are published, each a `Decimal`."""
    return np.array([to_the_cent(level) for level in levels.tolist()], object)


def as_csv(index_id: str, rows: pd.DataFrame) -> bytes:
    """Returns a table as the content of a CSV file, with the index's id at the start of each row."""
    lines = [",".join(["index_id", *rows.columns])]
    if len(rows):
        columns = [_cells(column) for _, column in rows.items()]
        lines += map(",".join, zip(itertools.repeat(index_id), *columns))
    return ("\n".join(lines) + "\n").encode()


def _cells(column: pd.Series) -> list[str]:
    """Formats a column's cells. Each distinct text is formatted once, as an index's variants repeat most texts."""
    if column.dtype.kind == "f":
        return _number_cells(column.to_numpy())
    if column.name == "published_level":
        return list(map(str, column.tolist()))
    if len(column) < _FEW_ROWS and column.dtype == "str":
        return [_text_cell(value) if isinstance(value, str) else "" for value in column.tolist()]
    codes, values = pd.factorize(column.to_numpy() if isinstance(column.dtype, np.dtype) else column.array)
    is_date = values.dtype.kind == "M" and not str(column.name).endswith("_at")
    if is_date:
        values = values.astype("datetime64[D]")
    texts = [_text_cell(value) for value in values.tolist()]
    # A missing value has the code -1, which picks the empty text at the end.
    cells: list[str] = np.array([*texts, ""], object)[codes].tolist()
    return cells


def _number_cells(values: np.ndarray) -> list[str]:
    """Formats numbers as `repr` does. Where no exponent is needed, a JSON writer makes the same digits far sooner."""
    if len(values) < _FEW_ROWS:
        return ["" if math.isnan(value) else repr(value) for value in values.tolist()]
    texts = to_json(values.tolist())[1:-1].decode().split(",")
    needs_no_exponent = (np.abs(values) >= 1e-4) & (np.abs(values) < 1e15)
    for row in np.flatnonzero(~needs_no_exponent).tolist():
        value = float(values[row])
        texts[row] = "" if math.isnan(value) else repr(value)
    return texts


@lru_cache(maxsize=100_000, typed=True)
def _text_cell(value: Any) -> str:
    """Formats one cell. The result is cached, because the indices of one run have the same ids and names."""
    line = io.StringIO()
    write_rows(line, [[as_cell(value), ""]])
    return line.getvalue()[:-2]


def days_in(folder: Path) -> list[dt.date]:
    """Returns the days that an index's folder has files for, in order."""
    return sorted({dt.date.fromisoformat(path.parent.name) for path in folder.glob("????-??-??/r*")})


def latest_revision(folder: Path, day: dt.date) -> Path | None:
    """Returns the folder of a day's current files, or None if the day has none."""
    revisions = [path for path in (folder / day.isoformat()).glob("r*") if re.fullmatch(r"r\d+", path.name)]
    return max(revisions, key=lambda path: int(path.name[1:]), default=None)


def write_revision(
    folder: Path, day: dt.date, contents: Mapping[str, bytes], facts: Mapping[str, Any], restatements: pd.DataFrame
) -> Path | None:
    """Writes a day's next revision, with notices of what has changed, and returns its folder.

    Returns None, and writes nothing, if the latest revision already has the same contents.
    """
    latest = latest_revision(folder, day)
    contents = dict(contents)
    # The comparison goes by the manifest, because the files themselves may have been moved to an archive.
    last_listed = json.loads((latest / MANIFEST).read_bytes())["files"] if latest else {}
    listed = {name: _manifest_entry(data) for name, data in contents.items()}
    if listed == {name: entry for name, entry in last_listed.items() if name not in (RESTATEMENTS, PRO_FORMA_CHANGES)}:
        return None
    if len(restatements):
        restated = restatements_for(day, restatements, latest / MANIFEST if latest else None)
        if len(restated):
            contents[RESTATEMENTS] = as_csv(facts["index_id"], restated)
    if PRO_FORMA in contents:
        # Clients may have either this day's last revision or the previous day's.
        earlier_days = [other_day for other_day in days_in(folder) if other_day < day]
        previous = latest_revision(folder, earlier_days[-1]) if earlier_days else None
        if changes := pro_forma_changes(contents[PRO_FORMA], [path for path in (latest, previous) if path]):
            contents[PRO_FORMA_CHANGES] = changes
    listed |= {name: _manifest_entry(data) for name, data in contents.items() if name not in listed}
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

    draft = folder / ".draft"
    target = folder / day.isoformat() / f"r{revision:03}"
    shutil.rmtree(draft, ignore_errors=True)
    draft.mkdir(parents=True)
    for name, data in contents.items():
        write_atomically(draft / name, data)
    target.parent.mkdir(exist_ok=True)
    return draft.rename(target)


def _manifest_entry(data: bytes) -> dict[str, str | int]:
    return {"sha256": hashlib.sha256(data).hexdigest(), "bytes": len(data)}
