"""Turns a rulebook's caps into limits on one review's members, and applies them."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np
import pandas as pd

from index_pipelines.errors import DataError
from index_pipelines.indices.equity.review.candidates import mask_of
from index_pipelines.indices.equity.review.caps.capping import Groups, apply_caps, present_limits
from index_pipelines.indices.equity.review.caps.limits import (
    Concentration,
    Limit,
    fit_to_limits,
    limit_per_member,
    meet_concentrations,
)
from index_pipelines.indices.equity.review.measuring.evaluation import FormulaEvaluator, Reading
from index_pipelines.indices.equity.review.measuring.parent import parent_weights
from index_pipelines.indices.equity.review.measuring.recording import Measured, named_measure_values
from index_pipelines.indices.equity.review.snapshot import Snapshot
from index_pipelines.market.arrays import Floats, Ints, Objects
from index_pipelines.rulebook.caps import Cap

# The names under which `measures` has each member's bounds under a cap, or its group's bounds.
# They cannot clash with a rulebook's named measures, which have no dot.
LIMIT = "cap.limit"
FLOOR = "cap.floor"


def groups_of(caps: Mapping[str, Cap], snapshot: Snapshot, members: Ints) -> Groups:
    """Returns the members' values of each measure that a cap groups by. A blank value is an error."""
    groups = {cap.per: snapshot.group(cap.per)[members] for cap in caps.values() if cap.per}
    for measure, values in groups.items():
        ungrouped_ids = snapshot.market.securities.ids[members[pd.isna(values)]]
        if len(ungrouped_ids):
            security_id = ungrouped_ids[0]
            raise DataError(f"{security_id} has no {measure} on {snapshot.day}, and a cap groups by it. Load one.")
    return groups


class Constraints:
    """The caps of a rulebook, as they apply to one review's members.

    `measured` gathers the values that the limits were made from, for the `measures` table. With `blanks_pass`, a
    formula that is blank for a member sets no limit on that member, and is not an error.
    """

    def __init__(self, evaluator: FormulaEvaluator, members: Ints, *, blanks_pass: bool = False) -> None:
        self._blanks_pass = blanks_pass
        self.evaluator = evaluator
        self.members = members
        self.rules = evaluator.context.rules
        self._snapshot = evaluator.context.snapshot(evaluator.day)
        self._groups = groups_of(self.rules.caps, self._snapshot, members)
        self.measured: list[Measured] = []

    def capped(self, uncapped: Floats, covariance: Floats | None = None) -> Floats:
        """Returns the weights under every cap. A cap that cannot be met is an error."""
        caps = self.rules.caps
        sequential_caps = {name: cap for name, cap in caps.items() if not cap.is_joint}
        if len(sequential_caps) == len(caps):
            return apply_caps(uncapped, list(caps.values()), self._groups, covariance)
        weights = uncapped
        limits = list(self.limits)
        # A cap that depends on the order of the members is applied first, and its outcome then becomes a limit.
        ordered_caps = {name: cap for name, cap in sequential_caps.items() if not cap.is_plain}
        if ordered_caps:
            weights = apply_caps(uncapped, list(sequential_caps.values()), self._groups, covariance)
            for name, cap in ordered_caps.items():
                limits.append(limit_per_member(f"caps.{name}", present_limits(weights, uncapped, [cap], self._groups)))
        self.record(self.limits)
        return meet_concentrations(
            lambda further_limits: fit_to_limits(weights, limits + further_limits), self.concentrations
        )

    @cached_property
    def limits(self) -> list[Limit]:
        """Returns the limits of the caps that only bound each member or group, whatever their order."""
        return [self._limit(name, cap) for name, cap in self.rules.caps.items() if cap.is_plain]

    @property
    def concentrations(self) -> list[Concentration]:
        """Returns the rules of the caps whose method is `concentration`."""
        caps = self.rules.caps.items()
        return [
            Concentration(f"caps.{name}", cap.numeric_limit, cap.allowed_total, self._group_codes(cap))
            for name, cap in caps
            if cap.method == "concentration"
        ]

    def _group_codes(self, cap: Cap) -> Ints:
        """Returns each member's group under a cap, as a number. Without `per`, each member is a group by itself."""
        return pd.factorize(self._groups[cap.per])[0] if cap.per else np.arange(len(self.members))

    def record(self, limits: list[Limit]) -> None:
        """Adds the limits and floors that the weights were held to, to `measured`."""
        for limit in limits:
            # A limit of 1 or a floor of 0 binds nothing.
            for name, bounds, no_bound in ((LIMIT, limit.high, 1), (FLOOR, limit.low, 0)):
                if (bounds != no_bound).any():
                    self.measured.append(Measured(limit.rule, name, self.members, bounds[limit.codes]))

    def read(self, place: str, also: Floats | None = None) -> Reading:
        """Evaluates the formula at a `place` in the rulebook, such as `caps.single.limit`, for the members.

        Every member must have a value. The formula is also evaluated for the securities where `also` is above zero.
        """
        is_member = mask_of(self.members, len(self.evaluator.eligible))
        rule = place.rpartition(".")[0]
        reading = self.evaluator.read(self.rules.terms[place], is_member if also is None else is_member | (also > 0))
        self.measured += named_measure_values(reading, rule, is_member)
        if self._blanks_pass:
            return reading
        blank_members = self.members[np.isnan(reading.values[self.members])]
        if len(blank_members):
            security = blank_members[0]
            reason = reading.blanks.get(security) or f"{reading.term.text} {reading.why_blank(security)}"
            security_id = self._snapshot.market.securities.ids[security]
            raise DataError(
                f"{security_id} cannot be weighted. It is a member, but for {rule} on {self.evaluator.day}, {reason}. "
                "Load the data that it lacks, or exclude it with an override."
            )
        return reading

    def _limit(self, name: str, cap: Cap) -> Limit:
        """Returns one cap's bounds on each group. Without `per`, each member is a group by itself."""
        members = self.members
        all_securities = np.arange(len(self.evaluator.eligible))
        if cap.band:
            parent = parent_weights(self.evaluator.context, self.evaluator.day)
        else:
            parent = np.zeros(len(all_securities))
        labels: Objects | Ints = self._snapshot.group(cap.per) if cap.per else all_securities
        # A group of the parent can have no member in this index, and then only a band applies to it.
        in_parent = np.flatnonzero((parent > 0) & pd.notna(labels)) if cap.per else members
        codes, groups = pd.factorize(labels[np.concatenate([members, in_parent])])
        member_codes = codes[: len(members)]
        low = np.zeros(len(groups))
        high = np.ones(len(groups))
        for side, bounds, tightest in (("limit", high, np.fmin), ("floor", low, np.fmax)):
            setting = getattr(cap, side)
            if setting is not None:
                is_formula = isinstance(setting, str)
                member_bounds = self.read(f"caps.{name}.{side}").values[members] if is_formula else setting
                # A group takes the tightest of its members' bounds.
                tightest.at(bounds, member_codes, member_bounds)
        if cap.band:
            parent_totals = np.bincount(codes[len(members) :], parent[in_parent], len(groups))
            low = np.maximum(low, parent_totals - cap.band)
            high = np.minimum(high, parent_totals + cap.band)
        return Limit(f"caps.{name}", member_codes, low, np.maximum(high, 0))
