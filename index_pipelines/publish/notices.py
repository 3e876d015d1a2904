"""The client files that say what has changed since earlier files: restatements, and changes to a pro forma.

`client_files.publish` adds these notices to a revision.
"""

import csv
import datetime as dt
import io
import json
import math
from pathlib import Path

import pandas as pd

from index_pipelines.publish.csv_text import write_rows

RESTATEMENTS = "restatements.csv"
PRO_FORMA = "pro_forma.csv"
PRO_FORMA_CHANGES = "pro_forma_changes.csv"
_FIGURES = ("weight", "index_shares")
_HEADER = [
    "index_id",
    "implementation_date",
    "security_id",
    "change",
    "old_weight",
    "new_weight",
    "old_index_shares",
    "new_index_shares",
    "against",
]

_RowsByKey = dict[tuple[str, str, str], dict[str, str]]


def restatements_for(day: dt.date, restatements: pd.DataFrame, manifest: Path | None) -> pd.DataFrame:
    """Returns all the rows of each restatement that has changed a day since `manifest` was written.

    The last restatement that changed the day is always included.
    """
    times = restatements["restated_at"][restatements["date"] == pd.Timestamp(day)]
    is_reported = times == times.max()
    if manifest:
        written_at = dt.datetime.fromisoformat(json.loads(manifest.read_bytes())["written_at"])
        is_reported |= times > written_at.replace(tzinfo=None)
    return restatements[restatements["restated_at"].isin(times[is_reported])]


def pro_forma_changes(content: bytes, earlier: list[Path]) -> bytes | None:
    """Returns a CSV file of how a pro forma differs from those in some earlier revisions, or None if it does not."""
    new = _read_rows(content)
    rows = []
    for folder in earlier:
        if not (folder / PRO_FORMA).exists():
            continue
        old = _read_rows((folder / PRO_FORMA).read_bytes())
        shared_reviews = {review for _, review, _ in old} & {review for _, review, _ in new}
        for key in sorted(key for key in old.keys() | new if key[1] in shared_reviews):
            before = old.get(key, {})
            after = new.get(key, {})
            if change := _change_between(before, after):
                figures = [side.get(name, "") for name in _FIGURES for side in (before, after)]
                rows.append([*key, change, *figures, f"{folder.parent.name}/{folder.name}"])
    text = io.StringIO()
    write_rows(text, [_HEADER, *rows])
    return text.getvalue().encode() if rows else None


def _read_rows(content: bytes) -> _RowsByKey:
    """Reads a pro forma's rows, by index, implementation date and security.

    The cells stay as they were written, so that text which was made safe for spreadsheets stays safe.
    """
    rows = csv.DictReader(io.StringIO(content.decode(), newline=""))
    return {(row["index_id"], row["implementation_date"], row["security_id"]): row for row in rows}


def _change_between(old: dict[str, str], new: dict[str, str]) -> str | None:
    """Names how one security's row has changed: `joins`, `leaves`, the first figure that differs, or None."""
    if not old:
        return "joins"
    if not new:
        return "leaves"
    for name in _FIGURES:
        if not math.isclose(float(old[name]), float(new[name]), rel_tol=1e-12):
            return name
    return None
