"""Works out a formula for every security, on one data date of a review.

A number is a float, a flag is 1 or 0, and either is NaN where it is blank. Blank text is None.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from importlib import import_module
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from index_pipelines.indices.equity.levels.rounding import rounded
from index_pipelines.indices.equity.review.candidates import format_number, significant
from index_pipelines.indices.equity.review.context import ReviewContext
from index_pipelines.indices.equity.review.measuring import past, syndicates
from index_pipelines.indices.equity.review.measuring.across import across
from index_pipelines.indices.equity.review.measuring.parent import members_of, parent_weights
from index_pipelines.indices.equity.review.measuring.returns import splits_between
from index_pipelines.market.arrays import Day, Floats, Ints, Mask, Objects, months_before
from index_pipelines.market.matching import folded
from index_pipelines.rulebook.formulas.checking import Term
from index_pipelines.rulebook.formulas.functions import COMPARISONS, FUNCTIONS
from index_pipelines.rulebook.measures import measure_info

Values = NDArray[Any]

# The measures that depend on the index, and not on the market alone. Each returns its values, and the reasons for
# some of its blanks by security.
_INDEX_MEASURES: dict[str, Callable[[ReviewContext, Day, Mask], tuple[Floats, dict[int, str]]]] = {
    "is_member": lambda context, _day, _among: (context.members.astype(float), {}),
    "parent_weight": lambda context, day, _among: (parent_weights(context, day), {}),
    "syndicate_premium": syndicates.syndicate_premium,
    "lloyds_premium": syndicates.lloyds_premium,
}
# Under a lag, these are converted to today's shares: they are divided by the splits since, raised to this power.
_PER_SHARE = {"price": 1, "average_price": 1, "dividends": 1, "average_volume": -1}
_COMPARE = dict(
    zip(COMPARISONS, (np.less, np.less_equal, np.greater, np.greater_equal, np.equal, np.not_equal), strict=True)
)
# The operators and functions that work on each security's values alone.
_ELEMENTWISE: dict[str, Callable[..., Values]] = {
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
    "exp": np.exp,
    # 0.15 * 20 is a little above 3 as a float, so the last digits must not count.
    "ceil": lambda x: np.ceil(np.round(x, 10)),
    "floor": lambda x: np.floor(np.round(x, 10)),
    "normal_cdf": lambda x: np.asarray(_special().ndtr(x)),
    "normal_inverse": lambda x: np.asarray(_special().ndtri(x)),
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
    """A formula's values for every security, with the values of the parts that explain them."""

    term: Term
    values: Values
    of: Callable[[Term], Values]
    """A function that returns the values of any part of the formula."""
    blanks: dict[int, str]
    """The reasons why some securities' values are blank, where the measure itself provides them."""

    def shown(self, security: int, term: Term | None = None) -> str:
        """Formats a security's value of the formula, or of one of its parts, for a reason."""
        term = term or self.term
        value = self.of(term)[security]
        if term.type == "number":
            return format_number(value) if not math.isnan(value) else "blank"
        if isinstance(value, tuple):
            return f"({', '.join(value) or 'none'})"
        if pd.isna(value):
            return "blank"
        return f"'{value}'" if term.type == "text" else str(bool(value)).lower()

    def named_values(self, security: int) -> str:
        """Returns a security's values of the formula's named measures, in brackets, to follow the formula's value."""
        parts = [f"{term.text} {self.shown(security, term)}" for term in self.term.named if term.text != self.term.text]
        return f" ({', '.join(parts)})" if parts else ""

    def why_blank(self, security: int) -> str:
        """Returns the words that follow the formula's text in a reason, to explain why a security's value is blank."""
        columns = [need.column for need in self.term.needs_for("it") if need.rule]
        if self.term.op == "measure":
            return f"is blank; it needs {', '.join(measure_info(self.term.constants['name']).needs)}"
        missing_inputs = f", or lacks {' or '.join(dict.fromkeys(columns))}" if columns else ""
        return f"is blank{self.named_values(security)}; it has too short a history or no finite value{missing_inputs}"


@dataclass(frozen=True)
class FormulaEvaluator:
    """Evaluates formulas on one data date of a review.

    `eligible` are the securities that a function such as `rank` looks across. A formula can narrow that to the
    `chosen`.
    """

    context: ReviewContext
    day: Day
    eligible: Mask
    chosen: Mask | None = None

    def read(self, term: Term, among: Mask) -> Reading:
        """Evaluates a formula. The values are right for the securities `among`, and can be blank for others."""
        if term.looks_across:
            among = among | self.eligible
        evaluation = _Evaluation(self, among)
        values = evaluation.values(term)
        blanks = evaluation.blanks if term.op == "measure" else {}
        return Reading(term, values, evaluation.values, blanks)


@dataclass(frozen=True)
class _Evaluation:
    """The evaluation of one formula, which caches the values of each part by the part and its lag."""

    evaluator: FormulaEvaluator
    among: Mask
    blanks: dict[int, str] = field(default_factory=dict)
    cache: dict[tuple[Term, int], Values] = field(default_factory=dict)

    def values(self, term: Term, lag: int = 0) -> Values:
        """Returns the values of a part of the formula, as they were `lag` months before the data date."""
        if (term, lag) not in self.cache:
            with np.errstate(all="ignore"):
                values = self._evaluate(term, lag)
            power = _PER_SHARE.get(term.constants.get("name", term.op)) if lag else None
            if power:
                day = self.evaluator.day
                splits = splits_between(self.evaluator.context.index_market, months_before(day, lag), day)
                values = values / splits**power
            # Arithmetic can give an infinity, which counts as a blank.
            if term.type != "text" and term.op not in ("measure", "named"):
                values = np.where(np.isfinite(values), values, np.nan)
            self.cache[term, lag] = values
        return self.cache[term, lag]

    def _evaluate(self, term: Term, lag: int) -> Values:
        """Applies a term's operator or function to the values of its parts."""
        evaluator = self.evaluator
        op = term.op
        constants = dict(term.constants)
        day = months_before(evaluator.day, lag) if lag else evaluator.day
        if op == "constant":
            return np.full(len(self.among), constants["value"], object if term.type == "text" else float)
        if op == "measure":
            return self._measure(term, day)
        if op in ("named", "lag"):
            return self.values(term.parts[0], lag + constants.get("months", 0))
        parts = [self.values(part, lag) for part in term.parts]
        if is_elementwise(term):
            return of_each(term, parts)
        if op == "member_of":
            return members_of(evaluator.context, constants["index"]).astype(float)
        if FUNCTIONS[op].kind == "across securities":
            among_chosen = constants.pop("among") == "chosen"
            among = evaluator.chosen if among_chosen and evaluator.chosen is not None else evaluator.eligible
            arguments = dict(zip(constants.pop("parts"), term.parts, strict=True))
            if "per" in arguments:
                groups = self._group_codes(arguments["per"], lag, day)
            else:
                groups = np.zeros(len(among), dtype=np.intp)
            order_by = self.values(arguments.get("by", arguments["x"]), lag)
            return across(op, parts[0], order_by, groups, among, **constants)
        # The remaining functions read a security's past.
        if not lag:
            evaluator.context.snapshot(day).require_rates(np.flatnonzero(self.among))
        return past.measure(op, evaluator.context, day, constants)

    def _measure(self, term: Term, day: Day) -> Values:
        """Returns the values of a built-in measure or an attribute on a day."""
        name = term.constants["name"]
        snapshot = self.evaluator.context.snapshot(day)
        if name in _INDEX_MEASURES:
            values, blanks = _INDEX_MEASURES[name](self.evaluator.context, day, self.among)
            self.blanks.update(blanks)
            return values
        if measure_info(name).in_currency and day == self.evaluator.day:
            snapshot.require_rates(np.flatnonzero(self.among))
        if term.type == "text":
            return snapshot.text(name)
        return np.asarray(snapshot.measure(name, term.constants["window"]), dtype=float)

    def _group_codes(self, term: Term, lag: int, day: Day) -> Ints:
        """Returns each security's group by a text or a flag, as a number, or -1 where the value is blank."""
        values = self.values(term, lag)
        if term.op == "measure" and term.type == "text":
            return pd.factorize(self.evaluator.context.snapshot(day).group(term.constants["name"]))[0]
        if term.type != "flag":
            values = np.array([text and folded(text) for text in values], object)
        return pd.factorize(values)[0]


def is_elementwise(term: Term) -> bool:
    """Says whether a term's operator or function needs nothing but the values of its arguments, one at a time."""
    return term.op in _COMPARE or term.op in _ELEMENTWISE or term.op == "round"


def of_each(term: Term, parts: list[Values]) -> Values:
    """Applies such an operator or function to the values of its arguments."""
    if term.op in _COMPARE:
        if term.parts[0].type == "text":
            holds = _same_text(*parts) == (term.op == "==")
        else:
            holds = _COMPARE[term.op](significant(parts[0]), significant(parts[1]))
        return np.where(pd.isna(parts[0]) | pd.isna(parts[1]), np.nan, holds)
    if term.op == "round":
        return np.asarray(np.sign(parts[0]) * rounded(np.abs(parts[0]), term.constants["decimals"]))
    return _ELEMENTWISE[term.op](*parts)


def _special() -> ModuleType:
    """Returns SciPy's special functions, which are slow to import and seldom needed."""
    return import_module("scipy.special")


def _same_text(first: Objects, second: Objects) -> Mask:
    """Says, for each security, whether two texts are the same, as a screen compares them.

    Where a security has several values, one match is enough.
    """

    def words(value: str | Iterable[str] | None) -> set[str]:
        return {folded(word) for word in ([value] if isinstance(value, str) else value or ())}

    pairs = list(zip(first, second, strict=True))
    is_same = {pair: not words(pair[0]).isdisjoint(words(pair[1])) for pair in set(pairs)}
    return np.array([is_same[pair] for pair in pairs], dtype=bool)
