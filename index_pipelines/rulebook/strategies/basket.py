"""The terms of a basket, whose weights are fixed or come from a rule."""

import math
from functools import cached_property
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from index_pipelines.rulebook.formulas.checking import Formulas, Term
from index_pipelines.rulebook.formulas.functions import FUNCTIONS
from index_pipelines.rulebook.section import AnyVariant
from index_pipelines.rulebook.strategies.terms import Cost, DaysAYear, Multiple, SeriesId, Terms

WEIGHT_SUM_TOLERANCE = 1e-9
# A basket's formula can use only these measures and functions, because a part has levels and no other data.
_ALLOWED_IN_FORMULA = {"price", "average_price", *FUNCTIONS} - {
    "beta",
    "dividends",
    "member_of",
    "average_volume",
    "traded_value",
}


class Basket(Terms):
    """A strategy index that holds several indices. Its rulebook has no `underlying`.

    Give either `weights`, or `parts` with one of `weight` and `equal_risk_days`.
    """

    accrual = "cost"
    has_underlying = False
    further_needs = ("its parts",)

    weights: dict[SeriesId, Multiple] = Field(default_factory=dict)
    """The weight of each part, by the id of an index or a loaded series.

    The weights sum to one, and a negative weight is a short position.
    """
    reset: Literal["daily", "monthly", "quarterly"]
    """How often the parts return to their stated weights.

    They do so at each period's last close, and drift in between.
    """

    fully_invested: bool | None = None
    """With `false`, the `weights` need not sum to one. What is left over earns nothing. Unset: they must."""
    parts: tuple[SeriesId, ...] | None = None
    """The ids of the indices or loaded series that `weight` or `equal_risk_days` weighs."""
    weight: str | None = None
    """A [formula](strategies.md#allocations) for each part's weight, such as `share(1 / volatility(60))`."""
    equal_risk_days: Annotated[int, Field(ge=2, le=2520, strict=True)] | None = None
    """The parts contribute equally to the volatility of this many daily returns."""
    lag_days: Annotated[int, Field(ge=0, le=60, strict=True)] | None = None
    """The weights come from the levels of this many calculation days before each reset. Unset: 0."""
    part_variants: dict[SeriesId, AnyVariant] | None = None
    """Which variant of a part the basket holds, as in `{ coffee = "total" }`. Unset: the basket's own variant."""
    trading_cost: Cost | None = None
    """The cost of each reset, as a fraction of the amount traded: 5 bp is 0.0005. Unset: 0."""
    holding_costs: dict[SeriesId, Cost] | None = None
    """The yearly cost of each part, as a fraction of the amount that is held, long or short."""
    borrowing_costs: dict[SeriesId, Cost] | None = None
    """The further yearly cost of each part while it is held short."""
    day_count: DaysAYear | None = None
    """The number of days in a year, for those two costs. Unset: 360."""

    @model_validator(mode="after")
    def _check_weights(self) -> Self:
        ways = [bool(self.weights), self.weight is not None, bool(self.equal_risk_days)]
        if sum(ways) != 1 or bool(self.weights) == bool(self.parts):
            raise ValueError("give either weights, or parts with one of weight and equal_risk_days.")
        if len(set(self.part_ids)) < len(self.part_ids):
            raise ValueError("parts repeats an id. Give each once.")
        for name in ("part_variants", "holding_costs", "borrowing_costs"):
            if unknown := set(getattr(self, name) or ()) - set(self.part_ids):
                raise ValueError(f"{name} names {min(unknown)}, which is not among the parts. Take it out.")
        total = math.fsum(self.weights.values())
        if self.weights and self.fully_invested is not False and abs(total - 1) > WEIGHT_SUM_TOLERANCE:
            raise ValueError(
                f"weights sum to {total:.12g}. Make them sum to 1: 60% is 0.6. If that is meant, add "
                "fully_invested = false."
            )
        if self.formula and not _reads_only_levels(self.formula):
            raise ValueError("weight can read only the parts' levels, and so has no text, no per and no other measure.")
        return self

    @cached_property
    def formula(self) -> Term | None:
        """Returns the checked formula of `weight`, in which `level` is another word for `price`."""
        return None if self.weight is None else Formulas({"level": "price"}, None).typed(self.weight, "number")

    @property
    def part_ids(self) -> list[str]:
        return list(self.parts or self.weights)

    @property
    def lag(self) -> int:
        return self.lag_days or 0

    def summary(self, underlying: str | None) -> str:
        parts = ", ".join(f"{100 * weight:.4g}% {name}" for name, weight in self.weights.items())
        if self.parts:
            parts = f"{', '.join(self.parts)}, weighted by {self.weight or 'equal risk'}"
        return f"{parts}, reset {self.reset}"


def _reads_only_levels(term: Term) -> bool:
    is_grouped = "per" in term.constants.get("parts", ())
    return (
        term.uses <= _ALLOWED_IN_FORMULA
        and term.type != "text"
        and not is_grouped
        and all(map(_reads_only_levels, term.parts))
    )
