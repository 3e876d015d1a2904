"""Finds where two series part. A gap is one break, however long it lasts."""

import datetime as dt
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from index_pipelines.analytics.reconciliation.diagnosis import Cause, Diagnosis
from index_pipelines.analytics.reconciliation.scenario import Scenario
from index_pipelines.errors import InputError
from index_pipelines.indices.history import History
from index_pipelines.market.arrays import Floats, as_date

# A gap that closes within this many days is a passing one.
_PASSING_DAYS = 7


@dataclass(frozen=True)
class Break:
    """A gap that opened on a day. `days` is how long it stayed open; None if it still is."""

    date: dt.date
    ours: float
    theirs: float
    size_bp: float
    """How far ours moved from theirs."""
    days: int | None
    certain: bool
    """Whether the evidence singles out the first cause."""
    causes: list[Cause]


@dataclass(frozen=True)
class Reconciliation:
    """Our levels against a published series, on the days that both have."""

    index_id: str
    variant: str
    start: dt.date
    end: dt.date
    days: int
    decimals: int
    matching_days: int
    """Equal at the published precision."""
    tolerance_bp: float
    days_outside: int
    worst_gap_bp: float
    worst_date: dt.date
    only_theirs: list[dt.date]
    """Days inside our history that only they have."""
    only_ours: list[dt.date]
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
    """A day is outside the tolerance only if rounding cannot account for its gap."""
    ours = history.level_rows(variant)["level"]
    theirs = published.reindex(ours.index).where(lambda levels: levels > 0)
    if not len(common := np.flatnonzero(theirs.notna())):
        span = f"{published.index.min():%Y-%m-%d} to {published.index.max():%Y-%m-%d}"
        raise InputError(
            f"the series ({span}) shares no day with {history.rulebook.id} ({history.days[0]} to {history.days[-1]})."
        )
    decimals = _decimals(theirs.dropna().to_numpy())
    noise = np.maximum(0.5 * 10.0**-decimals / theirs.fillna(ours).clip(lower=1e-12).to_numpy(), 1e-12) * (1 + 1e-6)
    scale = 1.0
    if rebase:
        # The first published level is rounded too.
        scale, noise = theirs.iloc[common[0]] / ours.iloc[common[0]], noise + noise[common[0]]
    gaps = (ours * scale / theirs - 1).abs().to_numpy()
    limits, worst = np.maximum(noise, tolerance_bp / 1e4), int(np.nanargmax(gaps))
    breaks = search(history, variant, theirs.to_numpy() / scale, noise, limits).breaks()
    inside = published.index[(published.index >= ours.index[0]) & (published.index <= ours.index[-1])]
    return Reconciliation(
        history.rulebook.id,
        variant,
        as_date(history.days[common[0]]),
        as_date(history.days[common[-1]]),
        len(common),
        decimals,
        int((gaps <= noise).sum()),
        tolerance_bp,
        int((gaps > limits).sum()),
        float(gaps[worst] * 1e4),
        as_date(history.days[worst]),
        [day.date() for day in inside.difference(ours.index)],
        [day.date() for day in ours.index[common[0] : common[-1]].difference(published.index)],
        [replace(found, ours=found.ours * scale, theirs=found.theirs * scale) for found in breaks],
    )


def _decimals(levels: Floats) -> int:
    """The published precision. Fewer than two decimals is more likely round numbers than a precision."""
    return next(
        (places for places in range(2, 10) if np.allclose(levels, levels.round(places), rtol=1e-14, atol=0)), 10
    )


class BreakSearch:
    """Goes through the days. Once a cause accounts for a break, later days are held against the mended levels."""

    def __init__(self, history: History, variant: str, theirs: Floats, noise: Floats, limits: Floats) -> None:
        self._theirs, self._noise, self._limits = theirs, noise, limits
        self._source, self._variant, self._ours = history, variant, history.level_rows(variant)["level"].to_numpy()
        with np.errstate(divide="ignore"):
            self._gap = self._original = np.log(theirs / self._ours)
        self._known = np.flatnonzero(~np.isnan(theirs)).tolist()

    def breaks(self) -> list[Break]:
        found: list[Break] = []
        level, drift, position = 0.0, 0.0, 0
        while position < len(self._known):
            at, ahead = self._known[position], self._known[position + 1 :]
            gap, limit = self._gap[at], self._limits[at]
            position += 1
            if abs(np.expm1(-gap)) <= limit or abs(np.expm1(-self._original[at])) <= limit:
                level = drift = 0.0
            elif level and abs(gap - level) <= max(limit + 2 * self._noise[at], drift):
                level = gap
            else:
                back = [abs(self._gap[later] - level) <= max(limit, drift) for later in ahead[:_PASSING_DAYS]]
                passing = back.index(True) + 1 if any(back) else None
                diagnosis = self._diagnose(at, None if passing is None else ahead[passing - 1] - at, len(found))
                closed = (
                    days for days, later in enumerate(ahead, 1) if abs(self._original[later]) <= self._limits[later]
                )
                size, days = np.expm1(level - gap) * 1e4, passing or next(closed, None)
                found.append(
                    Break(
                        as_date(self._source.days[at]),
                        self._ours[at],
                        self._theirs[at],
                        size,
                        days,
                        diagnosis.certain,
                        diagnosis.causes,
                    )
                )
                if passing:
                    position += passing - 1
                    continue
                self._mend(diagnosis.mended)
                # Different holdings make a gap wander. Only a step well beyond that is a new break.
                steps = np.abs(np.diff(self._gap[[at, *ahead[:20]]]))
                level, drift = self._gap[at], 10 * float(np.median(steps)) if len(steps) > 2 else 0.0
        return found

    def _diagnose(self, at: int, length: int | None, earlier: int) -> Diagnosis:
        if at == self._known[0]:
            text = (
                "the series differ on their first common day: they have another base, or parted earlier. Try --rebase"
            )
            return Diagnosis([Cause("base", text, None, 1.0)], False, None)
        return self._causes(at, length, earlier)

    def _causes(self, at: int, length: int | None, earlier: int) -> Diagnosis:
        """Tries explanations for the break at a position. Each kind of index has its own, in `searches.py`."""
        return Diagnosis([], False, None)

    def _mend(self, scenario: Scenario | None) -> None:
        """Holds the later days against the levels of a scenario that accounts for a break."""
