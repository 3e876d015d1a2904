"""Applies a rulebook's screens."""

import operator
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd

from index_pipelines.indices.equity.review.candidates import (
    Candidates,
    Reason,
    format_number,
    mask_of,
    ranked,
    significant,
)
from index_pipelines.indices.equity.review.context import ReviewContext
from index_pipelines.indices.equity.review.measuring.evaluation import FormulaEvaluator, Reading
from index_pipelines.indices.equity.review.measuring.recording import named_measure_values
from index_pipelines.indices.equity.review.snapshot import Snapshot
from index_pipelines.indices.exception_log import ExceptionLog
from index_pipelines.indices.rejections import screen_rule
from index_pipelines.market.arrays import Floats, Mask, Objects
from index_pipelines.market.matching import passes_text
from index_pipelines.rulebook.formulas.checking import Term
from index_pipelines.rulebook.formulas.functions import COMPARISONS
from index_pipelines.rulebook.model import Rulebook
from index_pipelines.rulebook.screens import Screen

LIMITS = {
    "min": (operator.ge, "is below the minimum of"),
    "above": (operator.gt, "is not above"),
    "max": (operator.le, "is above the maximum of"),
    "below": (operator.lt, "is not below"),
}
"""Maps each numeric test of a screen to the comparison that must hold, and to the words for a failure."""


def apply_screens(
    candidates: Candidates,
    screens: dict[str, Screen],
    context: ReviewContext,
    reconstitutes: bool,
    exception_log: ExceptionLog,
) -> None:
    """Rejects each candidate at the first screen that tests it and that it fails."""
    for name, screen in screens.items():
        _apply_screen(
            candidates, name, screen, context, subjects_of(screen, context.members, reconstitutes), exception_log
        )


def subjects_of(screen: Screen, members: Mask, reconstitutes: bool) -> Mask:
    """Says which securities a screen tests at a review: all of them, only the members, or only the non-members."""
    if screen.applies == "always" or (screen.applies == "entry" and reconstitutes):
        return np.ones(len(members), dtype=bool)
    return members if screen.applies == "members" else ~members


def assumptions_logged_once(rulebook: Rulebook) -> set[str]:
    """Returns the ids of the assumptions that the screens can make for the whole index.

    Each is logged only at the first review that makes it.
    """
    return {_blank_passes_id(name, screen) for _, rules in rulebook.eras for name, screen in rules.screens.items()}


def _blank_passes_id(name: str, screen: Screen) -> str:
    """Returns the id of the assumption that a blank value passes a screen."""
    return f"blank_passes:{name}:{screen.measure or 'rule'}"


def term_of(rules: Rulebook, name: str) -> Term:
    """Returns the formula or measure that a screen tests."""
    return rules.terms.get(f"screens.{name}.rule") or rules.terms[f"screens.{name}.measure"]


def _apply_screen(
    candidates: Candidates, name: str, screen: Screen, context: ReviewContext, tested: Mask, exception_log: ExceptionLog
) -> None:
    """Rejects the `tested` candidates that fail one screen, and records the values that the screen saw."""
    snapshot = context.snapshot(context.review.selection_date)
    term = term_of(context.rules, name)
    among = candidates.remaining & tested
    reject = partial(candidates.reject, screen_rule(name))
    reading = FormulaEvaluator(context, snapshot.day, candidates.remaining.copy()).read(term, among)
    candidates.measured += named_measure_values(reading, f"screens.{name}", among)
    values = reading.values
    is_blank = pd.isna(values)
    label = f"{name}:" if name == term.text else f"{name}: {term.text}"
    if screen.window:
        label += f" over {screen.window}"
    if screen.blank == "fail":
        reject(tested & mask_of(reading.blanks, len(is_blank)), lambda security: f"{name}: {reading.blanks[security]}")
        reject(tested & is_blank, lambda security: f"{label} {reading.why_blank(security)}")
    elif (among & is_blank).any():
        detail = f"A blank {screen.measure or 'rule'} passes the {name} screen."
        exception_log.assume(snapshot.day, _blank_passes_id(name, screen), detail)
    if screen.best_of_issuer:
        _keep_best_of_issuer(candidates, name, label, values, snapshot, tested)
        return
    tested = tested & ~is_blank
    if screen.rule:

        def false_rule(security: int) -> str:
            return f"{label} is false{_compared_values(reading, security)}{reading.named_values(security)}"

        reject(tested & (values == 0), false_rule)
    elif term.type == "text":
        requirement = _text_requirement(screen)
        failing = tested & ~passes_text(screen, values)
        reject(failing, lambda security: f"{label} {reading.shown(security)} must {requirement}")
    elif term.type == "flag":

        def wrong_flag(security: int) -> str:
            required = str(screen.equals).lower()
            return f"{label} is {reading.shown(security)}, not {required}{reading.named_values(security)}"

        reject(tested & (values != screen.equals), wrong_flag)
    else:
        for test in LIMITS:
            _apply_limit(reject, label, reading, tested, test, getattr(screen, test))


def _compared_values(reading: Reading, security: int) -> str:
    """Returns a security's values of both sides of a comparison, for a reason, or no text for any other formula."""
    if reading.term.op not in COMPARISONS:
        return ""
    return f": {' against '.join(reading.shown(security, side) for side in reading.term.parts)}"


def _apply_limit(
    reject: Callable[[Mask, Reason], None], label: str, reading: Reading, tested: Mask, test: str, limit: float | None
) -> None:
    """Rejects the `tested` candidates that fail one of the numeric tests in `LIMITS`, if the screen sets its limit."""
    if limit is None:
        return
    holds, complaint = LIMITS[test]
    values = reading.values

    def reason(security: int) -> str:
        value = format_number(values[security])
        return f"{label} {value} {complaint} {format_number(limit)}{reading.named_values(security)}"

    reject(tested & ~holds(significant(values), significant(np.array(limit))), reason)


def _text_requirement(screen: Screen) -> str:
    """Returns what a screen requires of a text, as the words that follow "must" in a reason."""
    requirements = []
    if screen.one_of is not None:
        requirements.append(f"be one of {', '.join(screen.one_of)}")
    if screen.none_of is not None:
        requirements.append(f"not be {' or '.join(screen.none_of)}")
    if screen.contains is not None:
        requirements.append(f"contain '{screen.contains}'")
    return " and ".join(requirements)


def _keep_best_of_issuer(
    candidates: Candidates, name: str, label: str, values: Floats, snapshot: Snapshot, tested: Mask
) -> None:
    """Rejects all but one security of each issuer, and keeps the security with the highest value.

    A security that the screen does not test, such as a member at a rebalance, keeps its issuer's place.
    """
    issuers: Objects = snapshot.measure("issuer_id")
    ids = snapshot.market.securities.ids
    untested = np.flatnonzero(candidates.remaining & ~tested)
    order = np.concatenate([untested, ranked(values, candidates.remaining & tested)])
    # In reverse order, each issuer's best security is written last, and so is the one that is kept.
    best_by_issuer = dict(zip(issuers[order][::-1], order[::-1], strict=True))
    is_outranked = np.zeros(len(values), dtype=bool)
    is_outranked[order] = pd.Index(issuers[order]).duplicated()

    def reason(security: int) -> str:
        winner = int(best_by_issuer[issuers[security]])
        advantage = f"has {format_number(values[winner])}" if tested[winner] else "is a member"
        return f"{label} {format_number(values[security])}; {ids[winner]} of the same issuer {advantage}"

    candidates.reject(screen_rule(name), tested & is_outranked, reason)
