"""Finds the days on which our levels part from a published series. A gap is one break, however long it lasts."""

import datetime as dt
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from index_pipelines.analytics.reconciliation.diagnosis import Cause, Diagnosis
from index_pipelines.analytics.reconciliation.scenario import Scenario
from index_pipelines.errors import InputError
from index_pipelines.indices.history import History
from index_pipelines.market.arrays import Floats, as_date

# A gap that closes within this many days is a passing one, as a stale price causes.
_PASSING_DAYS = 7
# An open gap may wander each day by this multiple of its median daily step over these next days.
_DRIFT_MULTIPLE = 10
_DRIFT_DAYS = 20
_BP_PER_UNIT = 1e4


@dataclass(frozen=True)
class Break:
    """A gap between the two series that opened on `date`. `days` is how long it stayed open, or None if it still is."""

    date: dt.date
    ours: float
    theirs: float
    size_bp: float
    """How far our level moved away from theirs on that day, in basis points."""
    days: int | None
    certain: bool
    """Whether the evidence singles out the first cause."""
    causes: list[Cause]


@dataclass(frozen=True)
class Reconciliation:
    """The comparison of our levels with a published series, on the days that both have."""

    index_id: str
    variant: str
    start: dt.date
    end: dt.date
    days: int
    decimals: int
    matching_days: int
    """The number of days on which the levels are equal to the published number of `decimals`."""
    tolerance_bp: float
    days_outside: int
    worst_gap_bp: float
    worst_date: dt.date
    only_theirs: list[dt.date]
    """The days within our history on which only the published series has a level."""
    only_ours: list[dt.date]
    """The days within the published period on which only we have a level."""
    breaks: list[Break]


def reconcile(
    history: History,
    variant: str,
    published: pd.Series,
    tolerance_bp: float,
    search: type["BreakSearch"],
    *,
    rebase: bool = False,
) -> Reconciliation:
    """Compares one variant's levels with a published series, and looks for the cause of each break with `search`.

    A day is outside the tolerance only if the rounding of the published level cannot account for its gap.
    """
    ours = history.level_rows(variant)["level"]
    theirs = published.reindex(ours.index).where(lambda levels: levels > 0)
    common = np.flatnonzero(theirs.notna())
    if not len(common):
        span = f"{published.index.min():%Y-%m-%d} to {published.index.max():%Y-%m-%d}"
        raise InputError(
            f"the series ({span}) shares no day with {history.rulebook.id} ({history.days[0]} to {history.days[-1]}). "
            "Check its dates."
        )
    first_common = common[0]
    last_common = common[-1]
    decimals = _published_decimals(theirs.dropna().to_numpy())
    # The noise is half of the last published digit, as a fraction of the level, with a margin for floating point.
    half_digit = 0.5 * 10.0**-decimals
    noise = np.maximum(half_digit / theirs.fillna(ours).clip(lower=1e-12).to_numpy(), 1e-12) * (1 + 1e-6)
    scale = 1.0
    if rebase:
        scale = theirs.iloc[first_common] / ours.iloc[first_common]
        # The first published level is rounded too, and the scale passes that on to every day.
        noise = noise + noise[first_common]
    gaps = (ours * scale / theirs - 1).abs().to_numpy()
    limits = np.maximum(noise, tolerance_bp / _BP_PER_UNIT)
    worst = int(np.nanargmax(gaps))
    breaks = search(history, variant, theirs.to_numpy() / scale, noise, limits).breaks()
    their_days = published.index[(published.index >= ours.index[0]) & (published.index <= ours.index[-1])]
    return Reconciliation(
        index_id=history.rulebook.id,
        variant=variant,
        start=as_date(history.days[first_common]),
        end=as_date(history.days[last_common]),
        days=len(common),
        decimals=decimals,
        matching_days=int((gaps <= noise).sum()),
        tolerance_bp=tolerance_bp,
        days_outside=int((gaps > limits).sum()),
        worst_gap_bp=float(gaps[worst] * _BP_PER_UNIT),
        worst_date=as_date(history.days[worst]),
        only_theirs=[day.date() for day in their_days.difference(ours.index)],
        only_ours=[day.date() for day in ours.index[first_common:last_common].difference(published.index)],
        breaks=[replace(break_, ours=break_.ours * scale, theirs=break_.theirs * scale) for break_ in breaks],
    )


def _published_decimals(levels: Floats) -> int:
    """Returns the number of decimals to which some levels are published, from 2 to 10.

    Levels with fewer than two decimals are more likely to be round numbers than to be rounded.
    """
    for places in range(2, 10):
        if np.allclose(levels, levels.round(places), rtol=1e-14, atol=0):
            return places
    return 10


class BreakSearch:
    """Goes through the days in order to find the breaks. A subclass in `searches.py` looks for their causes.

    Once a cause accounts for a break, the later days are compared with our levels as corrected for that cause. The
    arrays have an entry for each of our days: their level or NaN, the gap that rounding can cause, and the largest gap
    that is no break.
    """

    def __init__(self, history: History, variant: str, theirs: Floats, noise: Floats, limits: Floats) -> None:
        self._theirs = theirs
        self._noise = noise
        self._limits = limits
        self._history = history
        self._variant = variant
        self._ours = history.level_rows(variant)["level"].to_numpy()
        with np.errstate(divide="ignore"):
            self._original_gap = np.log(theirs / self._ours)
        # The gap that remains after the causes that have been found so far are corrected.
        self._gap = self._original_gap
        self._common_rows = np.flatnonzero(~np.isnan(theirs)).tolist()

    def breaks(self) -> list[Break]:
        """Returns the breaks in date order. While a gap is open, only a further step makes a new break."""
        breaks: list[Break] = []
        # The size of the gap that is open, or 0, and how far that gap may wander in a day with no new break.
        open_gap = 0.0
        drift = 0.0
        position = 0
        while position < len(self._common_rows):
            row = self._common_rows[position]
            later_rows = self._common_rows[position + 1 :]
            gap = self._gap[row]
            limit = self._limits[row]
            position += 1
            if abs(np.expm1(-gap)) <= limit or abs(np.expm1(-self._original_gap[row])) <= limit:
                open_gap = 0.0
                drift = 0.0
                continue
            if open_gap and abs(gap - open_gap) <= max(limit + 2 * self._noise[row], drift):
                open_gap = gap
                continue

            passing_days = self._days_until_back(later_rows, open_gap, max(limit, drift))
            length = None if passing_days is None else later_rows[passing_days - 1] - row
            diagnosis = self._diagnose(row, length, len(breaks))
            breaks.append(
                Break(
                    date=as_date(self._history.days[row]),
                    ours=self._ours[row],
                    theirs=self._theirs[row],
                    size_bp=np.expm1(open_gap - gap) * _BP_PER_UNIT,
                    days=passing_days or self._days_until_closed(later_rows),
                    certain=diagnosis.certain,
                    causes=diagnosis.causes,
                )
            )
            if passing_days:
                position += passing_days - 1
                continue
            self._adopt_scenario(diagnosis.mended)
            open_gap = self._gap[row]
            # Different holdings make a gap wander. Only a step well beyond that is a new break.
            steps = np.abs(np.diff(self._gap[[row, *later_rows[:_DRIFT_DAYS]]]))
            drift = _DRIFT_MULTIPLE * float(np.median(steps)) if len(steps) > 2 else 0.0
        return breaks

    def _days_until_back(self, later_rows: list[int], earlier_gap: float, tolerance: float) -> int | None:
        """Returns after how many common days the gap is back at `earlier_gap`, or None if that is not soon."""
        for days, row in enumerate(later_rows[:_PASSING_DAYS], start=1):
            if abs(self._gap[row] - earlier_gap) <= tolerance:
                return days
        return None

    def _days_until_closed(self, later_rows: list[int]) -> int | None:
        """Returns after how many common days the two series agree again, or None if they never do."""
        for days, row in enumerate(later_rows, start=1):
            if abs(self._original_gap[row]) <= self._limits[row]:
                return days
        return None

    def _diagnose(self, row: int, length: int | None, earlier_breaks: int) -> Diagnosis:
        """Returns the causes of a break. One on the first common day has no earlier day to be compared with."""
        if row == self._common_rows[0]:
            text = (
                "the series differ on their first common day: they have another base, or parted earlier. Try --rebase"
            )
            return Diagnosis([Cause("base", text, None, 1.0)], False, None)
        return self._causes(row, length, earlier_breaks)

    def _causes(self, row: int, length: int | None, earlier_breaks: int) -> Diagnosis:
        """Tries explanations for the break on the day at `row`. Each kind of index overrides this in `searches.py`.

        `length` is the number of our days that a passing gap lasts, and None for a lasting gap. `earlier_breaks` counts
        the breaks that have been found already.
        """
        return Diagnosis([], False, None)

    def _adopt_scenario(self, scenario: Scenario | None) -> None:
        """Compares the later days with the levels of a scenario that accounts for a break, if there is one."""
