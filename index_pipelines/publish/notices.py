"""The files that tell clients what has changed since the ones that they already have."""

import csv
import datetime as dt
import io
import json
import math
from pathlib import Path

import pandas as pd

from index_pipelines.publish.csv_text import write_rows

RESTATEMENTS, PRO_FORMA, PRO_FORMA_CHANGES = "restatements.csv", "pro_forma.csv", "pro_forma_changes.csv"
_FIGURES = ("weight", "index_shares")
_HEADER = [
    *("index_id", "implementation_date", "security_id", "change"),
    *(f"{side}_{name}" for name in _FIGURES for side in ("old", "new")),
    "against",
]

_Lines = dict[tuple[str, str, str], dict[str, str]]


def restatements_for(day: dt.date, restatements: pd.DataFrame, manifest: Path | None) -> pd.DataFrame:
    """Each whole restatement that has changed a day since a revision was written; or else the last that did."""
    times = restatements["restated_at"][restatements["date"] == pd.Timestamp(day)]
    told = times == times.max()
    if manifest:
        written_at = dt.datetime.fromisoformat(json.loads(manifest.read_bytes())["written_at"])
        told |= times > written_at.replace(tzinfo=None)
    return restatements[restatements["restated_at"].isin(times[told])]


def pro_forma_changes(content: bytes, earlier: list[Path]) -> bytes | None:
    """How a pro forma differs from those in some earlier revisions. None if it does not."""
    new, rows = _lines(content), []
    for folder in (folder for folder in earlier if (folder / PRO_FORMA).exists()):
        old = _lines((folder / PRO_FORMA).read_bytes())
        reviews = {key[1] for key in old} & {key[1] for key in new}
        for key in sorted(key for key in old.keys() | new if key[1] in reviews):
            before, after = old.get(key, {}), new.get(key, {})
            if change := "joins" if not before else "leaves" if not after else _first_difference(before, after):
                figures = [side.get(name, "") for name in _FIGURES for side in (before, after)]
                rows.append([*key, change, *figures, f"{folder.parent.name}/{folder.name}"])
    text = io.StringIO()
    write_rows(text, [_HEADER, *rows])
    return text.getvalue().encode() if rows else None


def _lines(content: bytes) -> _Lines:
    """The cells stay as they were written, so that text which was made safe for spreadsheets stays so."""
    rows = csv.DictReader(io.StringIO(content.decode(), newline=""))
    return {(row["index_id"], row["implementation_date"], row["security_id"]): row for row in rows}


def _first_difference(old: dict[str, str], new: dict[str, str]) -> str | None:
    return next(
        (name for name in _FIGURES if not math.isclose(float(old[name]), float(new[name]), rel_tol=1e-12)), None
    )
