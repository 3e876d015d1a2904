"""A rulebook's caps, as they bear on one review's members."""

from functools import cached_property

import numpy as np
import pandas as pd

from index_pipelines.errors import DataError
from index_pipelines.indices.equity.review.candidates import mask_of
from index_pipelines.indices.equity.review.caps.capping import Groups, apply_caps, present_limits
from index_pipelines.indices.equity.review.caps.limits import Concentration, Limit, concentrated, fitted, on_names
from index_pipelines.indices.equity.review.measuring.evaluation import FormulaEvaluator, Reading
from index_pipelines.indices.equity.review.measuring.parent import parent_weights
from index_pipelines.indices.equity.review.measuring.recording import Measured, named_in
from index_pipelines.indices.equity.review.snapshot import Snapshot
from index_pipelines.market.arrays import Floats, Ints, Objects
from index_pipelines.rulebook.caps import Cap
from index_pipelines.rulebook.model import Rulebook

LIMIT, FLOOR = "cap.limit", "cap.floor"
"""In `measures`, each member's bounds under a cap, or its group's. No named measure has a dot."""


def groups_of(rulebook: Rulebook, snapshot: Snapshot, members: Ints) -> Groups:
    """The members' values of each measure that a cap groups by."""
    groups = {cap.per: snapshot.group(cap.per)[members] for cap in rulebook.caps.values() if cap.per}
    for measure, values in groups.items():
        for security_id in snapshot.market.securities.ids[members[pd.isna(values)]][:1]:
            raise DataError(f"{security_id} has no {measure} on {snapshot.day}, and a cap groups by it. Load one.")
    return groups


class Constraints:
    """`measured` gathers the values that they were made from."""

    def __init__(self, evaluator: FormulaEvaluator, members: Ints, *, blanks_pass: bool = False) -> None:
        self._blanks_pass = blanks_pass
        self.evaluator, self.members, self.rules = evaluator, members, evaluator.context.rules
        self._snapshot = evaluator.context.snapshot(evaluator.day)
        self._groups = groups_of(self.rules, self._snapshot, members)
        self.measured: list[Measured] = []

    def capped(self, uncapped: Floats, covariance: Floats | None = None) -> Floats:
        """Weights under every cap. A cap that cannot be met is an error."""
        caps = self.rules.caps
        in_turn = {name: cap for name, cap in caps.items() if not cap.is_joint}
        if len(in_turn) == len(caps):
            return apply_caps(uncapped, list(caps.values()), self._groups, covariance)
        weights, limits = uncapped, list(self.limits)
        if ordered := {name: cap for name, cap in in_turn.items() if not cap.is_plain}:
            weights = apply_caps(uncapped, list(in_turn.values()), self._groups, covariance)
            limits += [
                on_names(f"caps.{name}", present_limits(weights, uncapped, [cap])) for name, cap in ordered.items()
            ]
        self.record(self.limits)
        return concentrated(lambda more: fitted(weights, [*limits, *more]), self.concentrations)

    @cached_property
    def limits(self) -> list[Limit]:
        """Those of the caps that only bound each name or group."""
        return [self._limit(name, cap) for name, cap in self.rules.caps.items() if cap.is_plain]

    @property
    def concentrations(self) -> list[Concentration]:
        caps = self.rules.caps.items()
        return [
            Concentration(f"caps.{name}", cap.most, cap.total or 1)
            for name, cap in caps
            if cap.method == "concentration"
        ]

    def record(self, limits: list[Limit]) -> None:
        """Keeps the limits that the weights were held to."""
        for own in limits:
            for name, bounds, idle in ((LIMIT, own.high, 1), (FLOOR, own.low, 0)):
                self.measured += [Measured(own.rule, name, self.members, bounds[own.codes])] * bool(
                    (bounds != idle).any()
                )

    def read(self, place: str, also: Floats | None = None) -> Reading:
        """A formula that every member must have a value of. It is also worked out where `also` is above zero."""
        own, rule = mask_of(self.members, len(self.evaluator.eligible)), place.rpartition(".")[0]
        reading = self.evaluator.read(self.rules.terms[place], own if also is None else own | (also > 0))
        self.measured += named_in(reading, rule, own)
        for security in () if self._blanks_pass else self.members[np.isnan(reading.values[self.members])][:1]:
            why = reading.blanks.get(security) or f"{reading.term.text} {reading.why_blank(security)}"
            name = self._snapshot.market.securities.ids[security]
            raise DataError(
                f"{name} cannot be weighted. It is a member, but for {rule} on {self.evaluator.day}, {why}."
            )
        return reading

    def _limit(self, name: str, cap: Cap) -> Limit:
        members, everyone = self.members, np.arange(len(self.evaluator.eligible))
        parent = parent_weights(self.evaluator.context, self.evaluator.day) if cap.band else np.zeros(len(everyone))
        labels: Objects | Ints = self._snapshot.group(cap.per) if cap.per else everyone
        # A group of the parent can have no member, and then only a band bears on it.
        others = np.flatnonzero((parent > 0) & pd.notna(labels)) if cap.per else members
        codes, distinct = pd.factorize(labels[np.concatenate([members, others])])
        own, low, high = codes[: len(members)], np.zeros(len(distinct)), np.ones(len(distinct))
        for side, bounds, tightest in (("limit", high, np.fmin), ("floor", low, np.fmax)):
            if (given := getattr(cap, side)) is not None:
                tightest.at(
                    bounds, own, self.read(f"caps.{name}.{side}").values[members] if isinstance(given, str) else given
                )
        if cap.band:
            weights = np.bincount(codes[len(members) :], parent[others], len(distinct))
            low, high = np.maximum(low, weights - cap.band), np.minimum(high, weights + cap.band)
        return Limit(f"caps.{name}", own, low, np.maximum(high, 0))
