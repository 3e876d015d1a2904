"""Tries every explanation of a break, and ranks them by how much of the gap each removes."""

from contextlib import suppress
from dataclasses import dataclass
from itertools import chain

import numpy as np

from index_pipelines.analytics.reconciliation import other_hypotheses as other
from index_pipelines.analytics.reconciliation.break_window import BreakWindow, Hypothesis, unexplained
from index_pipelines.analytics.reconciliation.event_hypotheses import earlier_events, known_events, unknown_events
from index_pipelines.analytics.reconciliation.scenario import Scenario
from index_pipelines.errors import DataError
from index_pipelines.market.arrays import Floats

_MOST_SHOWN = 5
# The chance, at most, that one of the explanations tried matches the gap by accident.
_ACCIDENT = 0.002


@dataclass(frozen=True)
class Cause:
    """An explanation, and the part of the gap's changes around the break that it `removes`."""

    kind: str
    text: str
    security_id: str | None
    removes: float


@dataclass(frozen=True)
class Diagnosis:
    """The causes, best first. `mended` is the scenario of the first, if that accounts for the break."""

    causes: list[Cause]
    certain: bool
    mended: Scenario | None


@dataclass(frozen=True)
class _Trial:
    hypothesis: Hypothesis
    left: float
    """Of the gap around the break."""
    gained_elsewhere: float
    shift: Floats


def diagnose(window: BreakWindow, length: int | None) -> Diagnosis:
    """For a gap that closes after `length` days, or that lasts."""
    sources = [known_events(window), unknown_events(window), other.stale_quotes(window, length)]
    sources += [other.tax_rates(window), other.review_days(window), other.variants(window)]
    gap, noise = window.gap[window.span], window.noise[window.span]
    whole, grain = unexplained(gap, noise), float(noise.max())
    tried = list(filter(None, (_try(window, hypothesis) for hypothesis in chain(*sources))))
    if all(trial.left > max(grain, 0.1 * whole) or trial.hypothesis.fitted for trial in tried) and not _is_sudden(
        window
    ):
        tried += filter(None, (_try(window, hypothesis, here_first=False) for hypothesis in earlier_events(window)))
    useful = [
        trial for trial in tried if whole and trial.left < 0.9 * whole and trial.left - trial.gained_elsewhere < whole
    ]
    if not useful:
        return Diagnosis([], False, None)

    # A size that was fitted also soaks up whatever else is going on, so it must do clearly better to come first.
    slack, least = max(grain, 0.02 * whole), min(trial.left - trial.gained_elsewhere for trial in useful)

    def standing(trial: _Trial) -> tuple[float, bool, float]:
        behind = trial.left - trial.gained_elsewhere - least
        weak = trial.hypothesis.fitted and trial.gained_elsewhere <= slack
        # Among hundreds of closes, one is bound to match the gap.
        accidental = trial.hypothesis.shift is not None and _chance(trial, tried, window) > 0.05
        inexact = trial.left > grain >= min(other.left for other in useful)
        return (
            behind * (behind > slack + 0.02 * abs(least)),
            weak or accidental or inexact,
            5 * inexact - trial.hypothesis.plausibility,
        )

    ranked = list(
        {
            (t.hypothesis.kind, t.hypothesis.security_id or t.hypothesis.text[:14]): t
            for t in sorted(useful, key=standing)[::-1]
        }.values()
    )
    best, *rest = sorted(ranked, key=standing)
    causes = [
        Cause(t.hypothesis.kind, t.hypothesis.text, t.hypothesis.security_id, 1 - t.left / whole)
        for t in [best, *rest][:_MOST_SHOWN]
    ]
    rivals = [t for t in rest if standing(t)[:2] == (0.0, False) and t.left <= best.left + grain]
    certain = best.left <= grain and not standing(best)[1] and not rivals and _chance(best, tried, window) <= _ACCIDENT
    return Diagnosis(causes, certain, best.hypothesis.scenario if best.left <= 0.1 * whole else None)


def _is_sudden(window: BreakWindow) -> bool:
    """Whether the gap holds still on most days."""
    return bool(np.count_nonzero(window.steps) * 3 < len(window.steps))


def _try(window: BreakWindow, hypothesis: Hypothesis, *, here_first: bool = True) -> _Trial | None:
    span, gained, shift = window.span, 0.0, hypothesis.shift
    # A trial that the engine refuses, such as a dividend above the price, is no explanation.
    with suppress(DataError):
        if hypothesis.scenario and hypothesis.everywhere:
            # The whole history costs far more than a few days, so those must speak for it first.
            gap, noise = window.gap[span], window.noise[span]
            if here_first and unexplained(gap - window.shift_of(hypothesis.scenario), noise) > 0.9 * unexplained(
                gap, noise
            ):
                return None
            everywhere = np.log(hypothesis.scenario.levels(None, window.history.days) / window.ours)
            for part in (slice(0, span.start + 1), slice(span.stop - 1, None)):
                gained += unexplained(window.gap[part], window.noise[part]) - unexplained(
                    (window.gap - everywhere)[part], window.noise[part]
                )
            shift = everywhere[span]
        elif hypothesis.scenario:
            shift = window.shift_of(hypothesis.scenario)
        if shift is not None and np.isfinite(shift).all():
            return _Trial(hypothesis, unexplained(window.gap[span] - shift, window.noise[span]), gained, shift)
    return None


def _chance(trial: _Trial, tried: list[_Trial], window: BreakWindow) -> float:
    """How likely it is that some explanation would match this well by accident."""
    size, grain = float(np.abs(trial.shift).max()), float(window.noise[window.span].max())
    # One that follows the gap through several different steps, or through other days, is no accident.
    if trial.gained_elsewhere > 20 * grain or (np.abs(np.diff(trial.shift)) > 10 * grain).sum() > 3:
        return 0.0
    alike = sum(size / 3 < np.abs(other.shift).max() < size * 3 for other in tried if not other.hypothesis.fitted)
    return float(min(1.0, alike * 4 * grain / size)) if size else 1.0
