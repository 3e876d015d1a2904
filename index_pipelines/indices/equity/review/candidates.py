"""The securities still standing in a review, and why each of the others fell."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any

import numpy as np

from index_pipelines.market.arrays import Floats, Ints, Mask, Objects

Reason = Callable[[int], str]
"""Words why one security is in or out."""


@dataclass
class Candidates:
    """Only the first rule that a security fails is its reason."""

    standing: Mask
    screened: Mask | None = None
    """Those that passed every screen, once all are applied."""
    measured: list[Any] = field(default_factory=list)
    """The values that the rules saw, for the `measures` table."""
    _reasons: list[tuple[Ints, str | None, Callable[[], list[str]]]] = field(default_factory=list)

    @classmethod
    def among(cls, standing: Mask) -> "Candidates":
        """A fresh field."""
        return cls(standing.copy())

    def copy(self) -> "Candidates":
        return replace(self, standing=self.standing.copy(), _reasons=list(self._reasons))

    def reject(self, rule: str, failing: Mask, reason: Reason) -> None:
        """Takes out those that fail a rule."""
        self.explain(self.standing & failing, reason, rule)
        self.standing &= ~failing

    def explain(self, whom: Mask, reason: Reason, rule: str | None = None) -> None:
        """Gives some securities their reason. To word them takes longer than to decide, so that waits until asked."""
        if len(securities := np.flatnonzero(whom)):
            self._reasons.append((securities, rule, cache(lambda: list(map(reason, securities.tolist())))))

    def reasons(self) -> Objects:
        """Each security's; None if it has none."""
        reasons = np.full(len(self.standing), None)
        for securities, _, worded in self._reasons:
            reasons[securities] = worded()
        return reasons

    def failed_rules(self) -> Objects:
        """Gives the rule that each security failed, or None if it failed none."""
        rules = np.full(len(self.standing), None)
        for securities, rule, _ in self._reasons:
            rules[securities] = rule and str(rule)
        return rules

    def take_rejections(self, other: "Candidates", whom: Mask) -> None:
        """Gives some securities the rule and the reason that they have among other candidates."""
        rules, reasons = other.failed_rules(), cache(other.reasons)
        for rule in set(rules[whom]):
            self.explain(whom & (rules == rule), lambda at: reasons()[at], rule)


def mask_of(securities: Iterable[int], count: int) -> Mask:
    """Some securities as a mask over all."""
    mask = np.zeros(count, dtype=bool)
    mask[list(securities)] = True
    return mask


def ranked(values: Floats, among: Mask) -> Ints:
    """Some securities from the highest value down. Ties go to the smaller id."""
    securities = np.flatnonzero(among)
    return securities[np.argsort(-significant(values[securities]), kind="stable")]


def significant(values: Floats) -> Floats:
    """Values to about 13 digits, so that a tie or an exact limit survives a product, a mean or a change of unit."""
    mantissa, exponent = np.frexp(values)
    return np.ldexp(np.round(mantissa * 2.0**42) / 2.0**42, exponent)


def figure(value: float) -> str:
    """A number as a reason shows it."""
    return f"{value:.10g}" if abs(value) < 1e9 else f"{value:.0f}"
