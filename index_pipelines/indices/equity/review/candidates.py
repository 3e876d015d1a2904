"""Tracks which securities are still candidates in a review, and why each of the others was rejected."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any

import numpy as np

from index_pipelines.market.arrays import Floats, Ints, Mask, Objects

Reason = Callable[[int], str]
"""A function that returns the reason why one security is in or out."""


@dataclass
class Candidates:
    """The candidates of one review, as the rules narrow them down. A security's reason is the first rule it fails."""

    remaining: Mask
    """The securities that no rule has rejected so far, as a mask over all securities."""
    screened: Mask | None = None
    """The securities that passed every screen. It is None until all the screens have been applied."""
    measured: list[Any] = field(default_factory=list)
    """The values that the rules saw, for the `measures` table."""
    _reasons: list[tuple[Ints, str | None, Callable[[], list[str]]]] = field(default_factory=list)
    """For each call of `explain`: the securities, the rule, and a function that returns their reasons."""

    @classmethod
    def among(cls, securities: Mask) -> "Candidates":
        """Returns candidates that start as the securities of a mask, with none rejected yet."""
        return cls(securities.copy())

    def copy(self) -> "Candidates":
        return replace(self, remaining=self.remaining.copy(), _reasons=list(self._reasons))

    def reject(self, rule: str, failing: Mask, reason: Reason) -> None:
        """Rejects the remaining candidates that fail a rule, and records the reason."""
        self.explain(self.remaining & failing, reason, rule)
        self.remaining &= ~failing

    def explain(self, concerned: Mask, reason: Reason, rule: str | None = None) -> None:
        """Records the reason of some securities, in place of any earlier reason.

        Wording the reasons takes longer than deciding, so they are worded only when `reasons` is called.
        """
        securities = np.flatnonzero(concerned)
        if len(securities):
            word_reasons = cache(lambda: [reason(security) for security in securities.tolist()])
            self._reasons.append((securities, rule, word_reasons))

    def reasons(self) -> Objects:
        """Returns each security's reason, or None for a security that has none."""
        reasons = np.full(len(self.remaining), None)
        for securities, _, word_reasons in self._reasons:
            reasons[securities] = word_reasons()
        return reasons

    def failed_rules(self) -> Objects:
        """Returns the rule that each security failed, or None if it failed none."""
        rules = np.full(len(self.remaining), None)
        for securities, rule, _ in self._reasons:
            rules[securities] = rule and str(rule)
        return rules

    def take_rejections(self, other: "Candidates", concerned: Mask) -> None:
        """Copies the failed rule and the reason of some securities from `other` candidates."""
        rules = other.failed_rules()
        reasons = cache(other.reasons)
        for rule in set(rules[concerned]):
            self.explain(concerned & (rules == rule), lambda security: reasons()[security], rule)


def mask_of(securities: Iterable[int], count: int) -> Mask:
    """Returns a mask over all `count` securities that is true for the given securities."""
    mask = np.zeros(count, dtype=bool)
    mask[list(securities)] = True
    return mask


def ranked(values: Floats, among: Mask) -> Ints:
    """Returns the securities of the mask `among`, from the highest value down. Ties go to the smaller id."""
    securities = np.flatnonzero(among)
    return securities[np.argsort(-significant(values[securities]), kind="stable")]


def significant(values: Floats) -> Floats:
    """Rounds values to about 13 digits, so that floating-point noise cannot break a tie or cross an exact limit."""
    mantissa, exponent = np.frexp(values)
    # 42 bits are about 13 decimal digits.
    return np.ldexp(np.round(mantissa * 2.0**42) / 2.0**42, exponent)


def format_number(value: float) -> str:
    """Formats a number for a reason: to ten significant digits, or in full from a billion up."""
    return f"{value:.10g}" if abs(value) < 1e9 else f"{value:.0f}"
