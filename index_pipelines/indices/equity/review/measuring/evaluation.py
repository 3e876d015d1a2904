"""Works out a formula for every security, on one data date of a review.

A number is a float, a flag is 1 or 0, and either is NaN where it is blank. Blank text is None.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from index_pipelines.indices.equity.review.candidates import figure, significant
from index_pipelines.indices.equity.review.context import ReviewContext
from index_pipelines.indices.equity.review.measuring import past, syndicates
from index_pipelines.indices.equity.review.measuring.across import across
from index_pipelines.indices.equity.review.measuring.parent import parent_weights
from index_pipelines.indices.equity.review.measuring.returns import splits_between
from index_pipelines.market.arrays import Day, Floats, Ints, Mask, Objects, months_before
from index_pipelines.market.matching import folded
from index_pipelines.rulebook.formulas.checking import Term
from index_pipelines.rulebook.formulas.functions import COMPARISONS, FUNCTIONS
from index_pipelines.rulebook.measures import measure_info

Values = NDArray[Any]

# Those that depend on the index, and not on the market alone. Each can say why some of its values are blank.
_OF_THE_INDEX: dict[str, Callable[[ReviewContext, Day, Mask], tuple[Floats, dict[int, str]]]] = {
    "is_member": lambda context, _day, _among: (context.members.astype(float), {}),
    "parent_weight": lambda context, day, _among: (parent_weights(context, day), {}),
    "syndicate_premium": syndicates.syndicate_premium,
    "lloyds_premium": syndicates.lloyds_premium,
}
# Under a lag, these are restated for a present share.
_PER_SHARE = {"price": 1, "average_price": 1, "dividends": 1, "average_volume": -1}
_COMPARE = dict(
    zip(COMPARISONS, (np.less, np.less_equal, np.greater, np.greater_equal, np.equal, np.not_equal), strict=True)
)
_ONE_NAME: dict[str, Callable[..., Values]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    # NumPy takes a blank to the power of 0, and 1 to a blank power, as 1.
    "**": lambda a, b: np.where(np.isnan(a + b), np.nan, a**b),
    "min": np.minimum,
    "max": np.maximum,
    "abs": np.abs,
    "log": np.log,
    "sqrt": np.sqrt,
    "clip": lambda x, low, high: np.minimum(np.maximum(x, low), high),
    "not": lambda a: 1 - a,
    "and": lambda a, b: np.where((a == 0) | (b == 0), 0.0, a * b),
    "or": lambda a, b: np.where((a == 1) | (b == 1), 1.0, a + b),
    "where": lambda test, a, b: np.select([test == 1, test == 0], [a, b], np.full(1, None, b.dtype)),
    "fill": lambda x, value: np.asarray(np.where(pd.isna(x), value, x)),
}


@dataclass(frozen=True)
class Reading:
    """A formula's values, and those of the parts that explain them."""

    term: Term
    values: Values
    of: Callable[[Term], Values]
    blanks: dict[int, str]
    """Why some values are blank, where the measure itself says."""

    def shown(self, security: int, term: Term | None = None) -> str:
        """One value, as a reason gives it."""
        term = term or self.term
        value = self.of(term)[security]
        if term.type == "number":
            return figure(value) if not math.isnan(value) else "blank"
        if isinstance(value, tuple):
            return f"({', '.join(value) or 'none'})"
        if pd.isna(value):
            return "blank"
        return f"'{value}'" if term.type == "text" else str(bool(value)).lower()

    def behind(self, security: int) -> str:
        """The named measures in it, to go after its value."""
        parts = [f"{term.text} {self.shown(security, term)}" for term in self.term.named if term.text != self.term.text]
        return f" ({', '.join(parts)})" if parts else ""

    def why_blank(self, security: int) -> str:
        """What follows the measure's name."""
        columns = [need.column for need in self.term.needs_for("it") if need.rule]
        if self.term.op == "measure":
            return f"is blank; it needs {', '.join(measure_info(self.term.constants['name']).needs)}"
        inputs = f", or lacks {' or '.join(dict.fromkeys(columns))}" if columns else ""
        return f"is blank{self.behind(security)}; it has too short a history or no finite value{inputs}"


@dataclass(frozen=True)
class FormulaEvaluator:
    """`eligible` are the names that a formula looks across, and `chosen` those that it can narrow that to."""

    context: ReviewContext
    day: Day
    eligible: Mask
    chosen: Mask | None = None

    def read(self, term: Term, among: Mask) -> Reading:
        """A formula's values. They are right for the securities `among`, and can be blank for others."""
        evaluation = _Evaluation(self, among | self.eligible if term.looks_across else among)
        return Reading(
            term, evaluation.values(term), evaluation.values, evaluation.blanks if term.op == "measure" else {}
        )


@dataclass(frozen=True)
class _Evaluation:
    evaluator: FormulaEvaluator
    among: Mask
    blanks: dict[int, str] = field(default_factory=dict)
    known: dict[tuple[Term, int], Values] = field(default_factory=dict)

    def values(self, term: Term, lag: int = 0) -> Values:
        if (term, lag) not in self.known:
            with np.errstate(all="ignore"):
                values = self._work_out(term, lag)
            if lag and (power := _PER_SHARE.get(term.constants.get("name", term.op))):
                evaluator = self.evaluator
                values = (
                    values
                    / splits_between(evaluator.context.index_market, months_before(evaluator.day, lag), evaluator.day)
                    ** power
                )
            finite = term.type == "text" or term.op in ("measure", "named")
            self.known[term, lag] = values if finite else np.where(np.isfinite(values), values, np.nan)
        return self.known[term, lag]

    def _work_out(self, term: Term, lag: int) -> Values:
        evaluator, op, constants = self.evaluator, term.op, dict(term.constants)
        day = months_before(evaluator.day, lag) if lag else evaluator.day
        if op == "constant":
            return np.full(len(self.among), constants["value"], object if term.type == "text" else float)
        if op == "measure":
            return self._measure(term, day)
        if op in ("named", "lag"):
            return self.values(term.parts[0], lag + constants.get("months", 0))
        parts = [self.values(part, lag) for part in term.parts]
        if op in _COMPARE:
            holds = (
                _same_text(*parts) == (op == "==")
                if term.parts[0].type == "text"
                else _COMPARE[op](*map(significant, parts))
            )
            return np.where(pd.isna(parts[0]) | pd.isna(parts[1]), np.nan, holds)
        if op in _ONE_NAME:
            return _ONE_NAME[op](*parts)
        if FUNCTIONS[op].kind == "across names":
            narrowed = constants.pop("among") == "chosen"
            among = evaluator.chosen if narrowed and evaluator.chosen is not None else evaluator.eligible
            given = dict(zip(constants.pop("parts"), term.parts, strict=True))
            groups = self._groups(given["per"], lag, day) if "per" in given else np.zeros(len(among), dtype=np.intp)
            return across(op, parts[0], self.values(given.get("by", given["x"]), lag), groups, among, **constants)
        if not lag:
            evaluator.context.snapshot(day).require_rates(np.flatnonzero(self.among))
        return past.measure(op, evaluator.context, day, constants)

    def _measure(self, term: Term, day: Day) -> Values:
        name, snapshot = term.constants["name"], self.evaluator.context.snapshot(day)
        if name in _OF_THE_INDEX:
            values, blanks = _OF_THE_INDEX[name](self.evaluator.context, day, self.among)
            self.blanks.update(blanks)
            return values
        if measure_info(name).in_currency and day == self.evaluator.day:
            snapshot.require_rates(np.flatnonzero(self.among))
        if term.type == "text":
            return snapshot.text(name)
        return np.asarray(snapshot.measure(name, term.constants["window"]), dtype=float)

    def _groups(self, term: Term, lag: int, day: Day) -> Ints:
        values = self.values(term, lag)
        if term.op == "measure" and term.type == "text":
            return pd.factorize(self.evaluator.context.snapshot(day).group(term.constants["name"]))[0]
        return pd.factorize(values if term.type == "flag" else np.array([v and folded(v) for v in values], object))[0]


def _same_text(first: Objects, second: Objects) -> Mask:
    """As a screen compares it. One of several values is enough."""

    def words(value: str | Iterable[str] | None) -> set[str]:
        return {folded(word) for word in ([value] if isinstance(value, str) else value or ())}

    pairs = list(zip(first, second, strict=True))
    same = {pair: not words(pair[0]).isdisjoint(words(pair[1])) for pair in set(pairs)}
    return np.array([same[pair] for pair in pairs], dtype=bool)
