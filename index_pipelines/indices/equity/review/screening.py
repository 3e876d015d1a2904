"""Applies a rulebook's screens."""

import operator
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd

from index_pipelines.indices.equity.review.candidates import Candidates, Reason, figure, mask_of, ranked, significant
from index_pipelines.indices.equity.review.context import ReviewContext
from index_pipelines.indices.equity.review.measuring.evaluation import FormulaEvaluator, Reading
from index_pipelines.indices.equity.review.measuring.recording import named_in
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


def apply_screens(
    candidates: Candidates,
    screens: dict[str, Screen],
    context: ReviewContext,
    reconstitutes: bool,
    exception_log: ExceptionLog,
) -> None:
    """Rejects each candidate at the first screen that tests it and that it fails."""
    for name, screen in screens.items():
        _apply(candidates, name, screen, context, subjects_of(screen, context.members, reconstitutes), exception_log)


def subjects_of(screen: Screen, members: Mask, reconstitutes: bool) -> Mask:
    """Whom a screen tests at a review."""
    if screen.applies == "always" or (screen.applies == "entry" and reconstitutes):
        return np.ones(len(members), dtype=bool)
    return members if screen.applies == "members" else ~members


def noted_once(rulebook: Rulebook) -> set[str]:
    """Gives the ids of what the screens can assume of the whole index. Only the first such review notes each."""
    return {_blank_passes(name, screen) for _, rules in rulebook.eras for name, screen in rules.screens.items()}


def _blank_passes(name: str, screen: Screen) -> str:
    """Gives the id of the assumption that a blank passes a screen."""
    return f"blank_passes:{name}:{screen.measure or 'rule'}"


def term_of(rules: Rulebook, name: str) -> Term:
    """What a screen tests."""
    return rules.terms.get(f"screens.{name}.rule") or rules.terms[f"screens.{name}.measure"]


def _apply(
    candidates: Candidates, name: str, screen: Screen, context: ReviewContext, tested: Mask, exception_log: ExceptionLog
) -> None:
    snapshot, term = context.snapshot(context.review.selection_date), term_of(context.rules, name)
    among, reject = candidates.standing & tested, partial(candidates.reject, screen_rule(name))
    reading = FormulaEvaluator(context, snapshot.day, candidates.standing.copy()).read(term, among)
    candidates.measured += named_in(reading, f"screens.{name}", among)
    values, blank = reading.values, pd.isna(reading.values)
    label = (f"{name}:" if name == term.text else f"{name}: {term.text}") + (
        f" over {screen.window}" if screen.window else ""
    )
    if screen.blank == "fail":
        reject(tested & mask_of(reading.blanks, len(blank)), lambda at: f"{name}: {reading.blanks[at]}")
        reject(tested & blank, lambda at: f"{label} {reading.why_blank(at)}")
    elif (among & blank).any():
        detail = f"A blank {screen.measure or 'rule'} passes the {name} screen."
        exception_log.assume(snapshot.day, _blank_passes(name, screen), detail)
    if screen.best_of_issuer:
        _keep_best_line(candidates, name, label, values, snapshot, tested)
        return
    tested = tested & ~blank
    if screen.rule:
        reject(tested & (values == 0), lambda at: f"{label} is false{_sides(reading, at)}{reading.behind(at)}")
    elif term.type == "text":
        wanted = _wanted(screen)
        reject(tested & ~passes_text(screen, values), lambda at: f"{label} {reading.shown(at)} must {wanted}")
    elif term.type == "flag":
        reject(
            tested & (values != screen.equals),
            lambda at: f"{label} is {reading.shown(at)}, not {str(screen.equals).lower()}{reading.behind(at)}",
        )
    else:
        for test in LIMITS:
            _apply_limit(reject, label, reading, tested, test, getattr(screen, test))


def _sides(reading: Reading, security: int) -> str:
    """What a comparison compared."""
    if reading.term.op not in COMPARISONS:
        return ""
    return f": {' against '.join(reading.shown(security, side) for side in reading.term.parts)}"


def _apply_limit(
    reject: Callable[[Mask, Reason], None], label: str, reading: Reading, tested: Mask, test: str, limit: float | None
) -> None:
    if limit is not None:
        (holds, complaint), values = LIMITS[test], reading.values
        failing = tested & ~holds(significant(values), significant(np.array(limit)))
        reject(failing, lambda at: f"{label} {figure(values[at])} {complaint} {figure(limit)}{reading.behind(at)}")


def _wanted(screen: Screen) -> str:
    wanted = [
        *([f"be one of {', '.join(screen.one_of)}"] if screen.one_of is not None else []),
        *([f"not be {' or '.join(screen.none_of)}"] if screen.none_of is not None else []),
        *([f"contain '{screen.contains}'"] if screen.contains is not None else []),
    ]
    return " and ".join(wanted)


def _keep_best_line(
    candidates: Candidates, name: str, label: str, values: Floats, snapshot: Snapshot, tested: Mask
) -> None:
    """A line that the screen does not test, such as a member at a rebalance, keeps its issuer's place."""
    issuers: Objects = snapshot.measure("issuer_id")
    ids = snapshot.market.securities.ids
    order = np.concatenate(
        [np.flatnonzero(candidates.standing & ~tested), ranked(values, candidates.standing & tested)]
    )
    best = dict(zip(issuers[order][::-1], order[::-1], strict=True))
    superseded = np.zeros(len(values), dtype=bool)
    superseded[order] = pd.Index(issuers[order]).duplicated()

    def reason(at: int) -> str:
        winner = int(best[issuers[at]])
        why = f"has {figure(values[winner])}" if tested[winner] else "is a member"
        return f"{label} {figure(values[at])}; {ids[winner]} of the same issuer {why}"

    candidates.reject(screen_rule(name), tested & superseded, reason)
