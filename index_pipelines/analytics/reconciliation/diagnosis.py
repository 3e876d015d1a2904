"""Tries every explanation of a break, and ranks them by how much of the gap each removes."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain
from typing import NamedTuple

import numpy as np

from index_pipelines.analytics.reconciliation.break_window import BreakWindow, Hypothesis, unexplained
from index_pipelines.analytics.reconciliation.event_hypotheses import earlier_events, known_events, unknown_events
from index_pipelines.analytics.reconciliation.other_hypotheses import review_days, stale_quotes, tax_rates, variants
from index_pipelines.analytics.reconciliation.scenario import Scenario
from index_pipelines.errors import DataError
from index_pipelines.market.arrays import Floats

_MOST_SHOWN = 5
# A hypothesis accounts for a break if it leaves no more than this fraction of the gap's changes.
_ACCOUNTED_FOR = 0.1
# A hypothesis is worth listing only if it leaves less than this fraction.
_USEFUL = 0.9
# Two hypotheses fit equally well if what they leave differs by no more than this fraction.
_EQUAL_FIT = 0.02
# A cause is certain only if the chance of an accidental match is at most the first of these. A stale quote counts as
# weak evidence if the chance is above the second.
_CERTAIN_CHANCE = 0.002
_WEAK_CHANCE = 0.05


@dataclass(frozen=True)
class Cause:
    """An explanation of a break. `removes` is the fraction of the gap's changes around the break that it explains."""

    kind: str
    text: str
    security_id: str | None
    removes: float


@dataclass(frozen=True)
class Diagnosis:
    """The causes of one break, best first. `mended` is the first cause's scenario, if that accounts for the break."""

    causes: list[Cause]
    certain: bool
    mended: Scenario | None


@dataclass(frozen=True)
class _Trial:
    """A hypothesis, and how well it fits."""

    hypothesis: Hypothesis
    remaining: float
    """The sum of the gap's changes in the window that the hypothesis leaves unexplained."""
    gained_elsewhere: float
    """How much of the gap's changes the hypothesis explains outside the window. It is negative if it adds to them."""
    shift: Floats
    """The change that the hypothesis makes to the log of each level in the window."""

    @property
    def net_remaining(self) -> float:
        return self.remaining - self.gained_elsewhere


class _Rank(NamedTuple):
    """The sort key of a trial. The lowest is the best."""

    behind_best: float
    """How much more the trial leaves unexplained than the best fit does, or 0 if they fit equally well."""
    is_weak: bool
    implausibility: float


def diagnose(window: BreakWindow, length: int | None) -> Diagnosis:
    """Returns the likely causes of a break. `length` is the days after which its gap closes, or None if it lasts."""
    hypotheses = chain(
        known_events(window),
        unknown_events(window),
        stale_quotes(window, length),
        tax_rates(window),
        review_days(window),
        variants(window),
    )
    noise = window.noise[window.span]
    total = unexplained(window.gap[window.span], noise)
    max_noise = float(noise.max())
    trials = _try_each(window, hypotheses, window_first=True)
    lacks_good_fit = all(
        trial.remaining > max(max_noise, _ACCOUNTED_FOR * total) or trial.hypothesis.fitted for trial in trials
    )
    if lacks_good_fit and not _is_sudden(window):
        trials += _try_each(window, earlier_events(window), window_first=False)
    useful = [trial for trial in trials if total and trial.remaining < _USEFUL * total and trial.net_remaining < total]
    if not useful:
        return Diagnosis([], False, None)

    slack = max(max_noise, _EQUAL_FIT * total)
    best_net_remaining = min(trial.net_remaining for trial in useful)
    has_exact_fit = max_noise >= min(trial.remaining for trial in useful)

    def rank_of(trial: _Trial) -> _Rank:
        """Returns a trial's sort key: first by its fit, then by the strength of the evidence, then by plausibility."""
        behind_best = trial.net_remaining - best_net_remaining
        is_clearly_behind = behind_best > slack + _EQUAL_FIT * abs(best_net_remaining)
        # A size that was fitted also absorbs any other error, so it must do clearly better to come first.
        is_only_fitted = trial.hypothesis.fitted and trial.gained_elsewhere <= slack
        # Among hundreds of closes, one is bound to match the gap.
        may_be_accident = (
            trial.hypothesis.shift is not None and _chance_of_accident(trial, trials, window) > _WEAK_CHANCE
        )
        is_inexact = has_exact_fit and trial.remaining > max_noise
        # The penalty puts an inexact fit behind the other weak ones, unless those are very implausible.
        penalty = 5 if is_inexact else 0
        return _Rank(
            behind_best if is_clearly_behind else 0.0,
            is_only_fitted or may_be_accident or is_inexact,
            penalty - trial.hypothesis.plausibility,
        )

    # Only the best trial of each cause is kept: the worst come first here, so that better ones replace them.
    best_by_cause = {_cause_key(trial.hypothesis): trial for trial in sorted(useful, key=rank_of)[::-1]}
    ranked = sorted(best_by_cause.values(), key=rank_of)
    best, *rest = ranked
    causes = [
        Cause(trial.hypothesis.kind, trial.hypothesis.text, trial.hypothesis.security_id, 1 - trial.remaining / total)
        for trial in ranked[:_MOST_SHOWN]
    ]
    rivals = [
        trial for trial in rest if rank_of(trial)[:2] == (0.0, False) and trial.remaining <= best.remaining + max_noise
    ]
    certain = (
        best.remaining <= max_noise
        and not rank_of(best).is_weak
        and not rivals
        and _chance_of_accident(best, trials, window) <= _CERTAIN_CHANCE
    )
    mended = best.hypothesis.scenario if best.remaining <= _ACCOUNTED_FOR * total else None
    return Diagnosis(causes, certain, mended)


def _cause_key(hypothesis: Hypothesis) -> tuple[str, str | None]:
    """Returns a key that is equal for versions of one cause, such as two sizes of a missed dividend of one member."""
    return hypothesis.kind, hypothesis.security_id or hypothesis.subject


def _is_sudden(window: BreakWindow) -> bool:
    """Says whether the gap changes on fewer than a third of the window's days, so that it jumps and does not drift."""
    return bool(np.count_nonzero(window.steps) * 3 < len(window.steps))


def _try_each(window: BreakWindow, hypotheses: Iterable[Hypothesis], *, window_first: bool) -> list[_Trial]:
    """Returns the trials of those hypotheses that can be calculated and are not ruled out."""
    trials = (_try_hypothesis(window, hypothesis, window_first=window_first) for hypothesis in hypotheses)
    return [trial for trial in trials if trial]


def _try_hypothesis(window: BreakWindow, hypothesis: Hypothesis, *, window_first: bool) -> _Trial | None:
    """Calculates how well a hypothesis fits, or returns None if it cannot be calculated.

    A change of rule is calculated over the whole history, which costs far more than the window does. So with
    `window_first`, it is dropped unless it helps within the window.
    """
    span = window.span
    gap = window.gap[span]
    noise = window.noise[span]
    gained_elsewhere = 0.0
    shift = hypothesis.shift
    # A scenario that the calculation refuses, such as a dividend above the price, explains nothing.
    with suppress(DataError):
        if hypothesis.scenario and hypothesis.everywhere:
            if window_first:
                remaining = unexplained(gap - window.shift_of(hypothesis.scenario), noise)
                if remaining > _USEFUL * unexplained(gap, noise):
                    return None
            history_shift = np.log(hypothesis.scenario.levels(None, window.history.days) / window.ours)
            before_window = slice(0, span.start + 1)
            after_window = slice(span.stop - 1, None)
            for rows in (before_window, after_window):
                without_hypothesis = unexplained(window.gap[rows], window.noise[rows])
                with_hypothesis = unexplained((window.gap - history_shift)[rows], window.noise[rows])
                gained_elsewhere += without_hypothesis - with_hypothesis
            shift = history_shift[span]
        elif hypothesis.scenario:
            shift = window.shift_of(hypothesis.scenario)
        if shift is not None and np.isfinite(shift).all():
            return _Trial(hypothesis, unexplained(gap - shift, noise), gained_elsewhere, shift)
    return None


def _chance_of_accident(trial: _Trial, trials: list[_Trial], window: BreakWindow) -> float:
    """Estimates the chance that one of the `trials` would match the gap as well as `trial` does by accident.

    The chance grows with the number of trials of a similar size, and with the noise as a fraction of that size.
    """
    size = float(np.abs(trial.shift).max())
    max_noise = float(window.noise[window.span].max())
    # A trial that follows the gap on other days, or through several different steps, is no accident.
    fits_other_days = trial.gained_elsewhere > 20 * max_noise
    clear_steps = (np.abs(np.diff(trial.shift)) > 10 * max_noise).sum()
    if fits_other_days or clear_steps > 3:
        return 0.0
    if not size:
        return 1.0
    similar_count = sum(
        size / 3 < np.abs(other.shift).max() < size * 3 for other in trials if not other.hypothesis.fitted
    )
    return float(min(1.0, similar_count * 4 * max_noise / size))
