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
import shutil
from collections.abc import Mapping
from decimal import MAX_PREC, ROUND_HALF_UP, Context, Decimal
from functools import cached_property, lru_cache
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
from index_pipelines.store.published import ANNOUNCEMENT, MANIFEST, latest_revision

_NOTICES = (RESTATEMENTS, PRO_FORMA_CHANGES, ANNOUNCEMENT)
"""The starts of the names of the files that say what has changed. They do not count when revisions are compared."""
_WIDE_ENOUGH = Context(prec=MAX_PREC)
_FEW_ROWS = 10
"""Below this many rows, a plain loop is quicker than the array operations."""


def to_the_cent(level: float, decimals: int = 2) -> Decimal:
    """Rounds a level half up, usually to two decimals. Going through 15 digits first makes 1000.005 an exact half."""
    return Decimal(f"{level:.15g}").quantize(Decimal(10) ** -decimals, ROUND_HALF_UP, _WIDE_ENOUGH)


def as_published(levels: np.ndarray, decimals: int) -> np.ndarray:
    """Returns levels as they are published, each a `Decimal`."""
    return np.array([to_the_cent(level, decimals) for level in levels.tolist()], object)


def as_csv(index_id: str, rows: pd.DataFrame) -> bytes:
    """Returns a table as the content of a CSV file, with the index's id at the start of each row."""
    lines = [",".join(["index_id", *rows.columns])]
    if len(rows):
        columns = [_cells(column) for _, column in rows.items()]
        lines += map(",".join, zip(itertools.repeat(index_id), *columns))
    return ("\n".join(lines) + "\n").encode()


def _cells(column: pd.Series) -> list[str]:
    """Formats a column's cells. Each distinct value is formatted once, as an index's variants repeat most values."""
    if column.dtype.kind == "f":
        return _number_cells(column.to_numpy(float))
    if column.name == "published_level":
        return [f"{level:f}" for level in column.tolist()]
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
    # Comparing the numbers' bits keeps 0.0 apart from -0.0, and makes NaN a value like any other.
    codes, distinct_bits = pd.factorize(values.view(np.int64))
    values = distinct_bits.view(float)
    texts = np.array(to_json(values.tolist())[1:-1].decode().split(","), object)
    needs_no_exponent = (np.abs(values) >= 1e-4) & (np.abs(values) < 1e15)
    for row in np.flatnonzero(~needs_no_exponent).tolist():
        value = float(values[row])
        texts[row] = "" if math.isnan(value) else repr(value)
    cells: list[str] = texts[codes].tolist()
    return cells


@lru_cache(maxsize=100_000, typed=True)
def _text_cell(value: Any) -> str:
    """Formats one cell. The result is cached, because the indices of one run have the same ids and names."""
    line = io.StringIO()
    write_rows(line, [[as_cell(value), ""]])
    return line.getvalue()[:-2]


class Revision:
    """A day's next revision, while it is put together."""

    def __init__(self, folder: Path, day: dt.date, contents: Mapping[str, bytes]) -> None:
        self._folder = folder
        self._day = day
        self._contents = dict(contents)
        self._listed = {name: _manifest_entry(data) for name, data in contents.items()}
        self._latest = latest_revision(folder, day)
        self._last_manifest = _manifest_in(self._latest)

    @property
    def is_unchanged(self) -> bool:
        """Says whether the latest revision has the same contents. This asks its manifest, which is never archived."""
        last_listed = self._last_manifest.get("files", {})
        return self._listed == {name: entry for name, entry in last_listed.items() if not name.startswith(_NOTICES)}

    @cached_property
    def _previous(self) -> Path | None:
        """Returns the current revision of the day before."""
        earlier_days = (path.name for path in self._folder.glob("????-??-??") if path.name < self._day.isoformat())
        day = max(earlier_days, default=None)
        return latest_revision(self._folder, dt.date.fromisoformat(day)) if day else None

    @property
    def is_first(self) -> bool:
        """Says whether clients have had no files of this day or of any before it."""
        return not (self._latest or self._previous)

    @cached_property
    def announced_today(self) -> list[str]:
        return list(self._last_manifest.get("announced", ()))

    @cached_property
    def announced_before(self) -> set[str]:
        """Returns the ids of the current news that clients have been told, with this day's files or earlier."""
        return {*self.announced_today, *_manifest_in(self._previous).get("announced", ())}

    @property
    def pending_before(self) -> dict[str, Any]:
        """Returns the coming changes as clients were last told of them, with this day's files or the day before's."""
        return dict((self._last_manifest or _manifest_in(self._previous)).get("pending", {}))

    def restatements_to_report(self, restatements: pd.DataFrame) -> pd.DataFrame:
        if restatements.empty:
            return restatements
        return restatements_for(self._day, restatements, self._latest / MANIFEST if self._latest else None)

    def write(self, facts: Mapping[str, Any], notices: Mapping[str, bytes]) -> Path:
        """Writes the revision with some more files, and with any changes of its pro forma. Returns its folder."""
        contents = self._contents | dict(notices)
        if PRO_FORMA in contents:
            # Clients may have either this day's last revision or the previous day's.
            earlier = [path for path in (self._latest, self._previous) if path]
            if changes := pro_forma_changes(contents[PRO_FORMA], earlier):
                contents[PRO_FORMA_CHANGES] = changes
        listed = self._listed | {
            name: _manifest_entry(data) for name, data in contents.items() if name not in self._listed
        }
        revision = int(self._latest.name[1:]) + 1 if self._latest else 1
        written_at = dt.datetime.now(dt.UTC).isoformat()
        manifest = {
            **facts,
            "date": self._day.isoformat(),
            "revision": revision,
            "written_at": written_at,
            "files": listed,
        }
        contents[MANIFEST] = (json.dumps(manifest, indent=2) + "\n").encode()
        return _write_folder(self._folder, self._day, revision, contents)


def _manifest_in(revision: Path | None) -> dict[str, Any]:
    return dict(json.loads((revision / MANIFEST).read_bytes())) if revision else {}


def _write_folder(folder: Path, day: dt.date, revision: int, contents: Mapping[str, bytes]) -> Path:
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
