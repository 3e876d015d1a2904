"""The layout of the home's `published/` folder. This module imports no pandas, so that `deliver` starts quickly."""

import datetime as dt
import re
from pathlib import Path

MANIFEST = "manifest.json"
TRADES = "trades.csv"
ANNOUNCEMENT = "announcement"
"""The stem of the two files of an announcement, which end in `.html` and `.txt`."""


def days_in(folder: Path) -> list[dt.date]:
    """Returns the days that an index's folder has files for, in order."""
    return sorted({dt.date.fromisoformat(path.parent.name) for path in folder.glob("????-??-??/r*")})


def revisions_in(folder: Path, day: dt.date | None = None) -> list[Path]:
    """Lists the revisions in an index's folder, or those of one day, by day and then by number."""
    revisions = [path for path in folder.glob(f"{day or '????-??-??'}/r*") if re.fullmatch(r"r\d+", path.name)]
    return sorted(revisions, key=lambda path: (path.parent.name, int(path.name[1:])))


def latest_revision(folder: Path, day: dt.date) -> Path | None:
    """Returns the folder of a day's current files, or None if the day has none."""
    return next(reversed(revisions_in(folder, day)), None)
