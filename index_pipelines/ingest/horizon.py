"""Refuses dates that are so far in the future that the year must be mistyped."""

import datetime as dt
from collections.abc import Sequence

import pandas as pd

from index_pipelines.errors import InputError
from index_pipelines.ingest.files import InputFile
from index_pipelines.ingest.tables.cancellations import cancelling
from index_pipelines.store.schemas.problems import MOST_SHOWN, Problem, refusal

OBSERVED_YEARS = 2
"""The horizon for closes, rates and levels. No real one is later than today, but a rehearsal may run ahead."""
ANNOUNCED_YEARS = 10
"""The horizon for events, decisions and everything else that is known before it happens."""

_OBSERVED_TABLES = ("prices", "fx", "fx_forwards", "index_levels", "interest_rates", "futures_prices")
# Only these columns are checked. The others, such as `valid_to`, often hold 9999-12-31 for "never".
_CHECKED_COLUMNS = ("date", "ex_date", "valid_from", "published", "period_end")


def horizon(years: int) -> dt.date:
    """Returns the last plausible date, some years from today."""
    return dt.date.today() + dt.timedelta(days=366 * years)


def require_plausible(day: dt.date, years: int, subject: str, remedy: str = "Check the year.") -> None:
    """Checks that a date is within the horizon. `subject` starts the error's message."""
    if day > horizon(years):
        raise InputError(f"{subject} {day} is more than {years} years from now. {remedy}")


def require_plausible_dates(files: Sequence[InputFile]) -> None:
    """Refuses the rows that are dated beyond the horizon, except cancellations."""
    faults = []
    for file in files:
        years = OBSERVED_YEARS if file.table in _OBSERVED_TABLES else ANNOUNCED_YEARS
        problems = []
        for column in _CHECKED_COLUMNS:
            if column not in file.rows:
                continue
            is_too_late = file.rows[column] > pd.Timestamp(horizon(years))
            if is_too_late.any():
                rows = file.rows[is_too_late]
                days = rows[column][~cancelling(file.table, rows)].head(MOST_SHOWN + 1)
                problems += [
                    Problem(row, column, f"{day:%Y-%m-%d} is more than {years} years from now. Check the year.")
                    for row, day in zip(days.index, days, strict=True)
                ]
        if problems:
            faults.append(str(refusal(file.name, problems)))
    if faults:
        raise InputError("\n".join([*faults, "Nothing was loaded."]))
