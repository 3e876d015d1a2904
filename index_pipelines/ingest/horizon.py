"""How far ahead of today a date can plausibly lie. A later one has a mistyped year."""

import datetime as dt
from collections.abc import Sequence

import pandas as pd

from index_pipelines.errors import InputError
from index_pipelines.ingest.files import InputFile
from index_pipelines.ingest.tables.cancellations import cancelling

OBSERVED_YEARS = 2
"""For closes, rates and levels. None can be later than today, but a rehearsal may run a little into the future."""
ANNOUNCED_YEARS = 10
"""For events, decisions and all else that is known before it happens."""

_OBSERVED_TABLES = ("prices", "fx", "fx_forwards", "index_levels", "interest_rates")
# The others, such as `valid_to`, often hold 9999-12-31 for "never".
_FIRST_DAYS = ("date", "ex_date", "valid_from", "published", "period_end")


def horizon(years: int) -> dt.date:
    """Gives the last plausible date."""
    return dt.date.today() + dt.timedelta(days=366 * years)


def require_plausible(day: dt.date, years: int, subject: str, remedy: str = "Check the year.") -> None:
    """Stops if a date is beyond the horizon. `subject` starts the message."""
    if day > horizon(years):
        raise InputError(f"{subject} {day} is more than {years} years from now. {remedy}")


def require_plausible_dates(files: Sequence[InputFile]) -> None:
    """Stops at the first row that is dated beyond the horizon. A row that cancels such a one is let through."""
    for file in files:
        years = OBSERVED_YEARS if file.table in _OBSERVED_TABLES else ANNOUNCED_YEARS
        for column in (column for column in _FIRST_DAYS if column in file.rows):
            if (late := file.rows[column] > pd.Timestamp(horizon(years))).any():
                rows = file.rows[late]
                for row, day in rows[column][~cancelling(file.table, rows)].head(1).items():
                    subject = f"{file.name}, row {row}, column {column}:"
                    require_plausible(day.date(), years, subject, "Check the year. Nothing was loaded.")
