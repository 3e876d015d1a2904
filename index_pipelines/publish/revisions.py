"""One day's files for clients. Each revision is a folder that appears whole, and is never changed."""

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


def to_the_cent(level: float) -> Decimal:
    """A level rounded half up. It goes through 15 digits first, so that 1000.005 is a half."""
    return Decimal(f"{level:.15g}").quantize(Decimal("0.01"), ROUND_HALF_UP)


def as_csv(index_id: str, rows: pd.DataFrame) -> bytes:
    """A table as a file's content. Each row starts with the index."""
    lines = zip(itertools.repeat(index_id), *(_cells(column) for _, column in rows.items())) if len(rows) else ()
    return "\n".join([",".join(["index_id", *rows.columns]), *map(",".join, lines), ""]).encode()


def _cells(column: pd.Series) -> list[str]:
    """Each different text is written out once: the variants of an index repeat most of them."""
    if column.dtype.kind == "f":
        return _numbers(column.to_numpy())
    if len(column) < 10 and column.dtype == "str":
        return [_text(value) if isinstance(value, str) else "" for value in column.tolist()]
    codes, values = pd.factorize(column.to_numpy() if isinstance(column.dtype, np.dtype) else column.array)
    is_date = values.dtype.kind == "M" and not str(column.name).endswith("_at")
    texts = list(map(_text, (values.astype("datetime64[D]") if is_date else values).tolist()))
    cells: list[str] = np.array([*texts, ""], object)[codes].tolist()
    return cells


def _numbers(values: np.ndarray) -> list[str]:
    """As `repr` writes them. Where it uses no exponent, a JSON writer gives the same digits far sooner."""
    if len(values) < 10:
        return ["" if math.isnan(value) else repr(value) for value in values.tolist()]
    texts = to_json(values.tolist())[1:-1].decode().split(",")
    for at in np.flatnonzero(~((np.abs(values) >= 1e-4) & (np.abs(values) < 1e15))).tolist():
        texts[at] = "" if math.isnan(value := float(values[at])) else repr(value)
    return texts


@lru_cache(maxsize=100_000, typed=True)
def _text(value: Any) -> str:
    """Kept, as the indices of a close have the same ids and names."""
    line = io.StringIO()
    write_rows(line, [[as_cell(value), ""]])
    return line.getvalue()[:-2]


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
    # By the manifest, as the files themselves can have gone to an archive.
    earlier = json.loads((latest / MANIFEST).read_bytes())["files"] if latest else {}
    listed = {name: _entry(data) for name, data in contents.items()}
    if listed == {name: entry for name, entry in earlier.items() if name not in (RESTATEMENTS, PRO_FORMA_CHANGES)}:
        return None
    if len(restatements) and len(restated := restatements_for(day, restatements, latest and latest / MANIFEST)):
        contents[RESTATEMENTS] = as_csv(facts["index_id"], restated)
    if PRO_FORMA in contents:
        eve = [latest_revision(folder, earlier) for earlier in [d for d in days_in(folder) if d < day][-1:]]
        if changes := pro_forma_changes(contents[PRO_FORMA], list(filter(None, [latest, *eve]))):
            contents[PRO_FORMA_CHANGES] = changes
    listed |= {name: _entry(data) for name, data in contents.items() if name not in listed}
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


def _entry(data: bytes) -> dict[str, str | int]:
    return {"sha256": hashlib.sha256(data).hexdigest(), "bytes": len(data)}
