"""The terms of a hedged index."""

from pydantic import Field

from index_pipelines.rulebook.section import Currency
from index_pipelines.rulebook.strategies.terms import Cost, Terms


class Hedge(Terms):
    """A strategy index that sells the underlying's foreign currencies one month forward, at each month's last close."""

    tables = ("fx_forwards",)
    looks_through = True
    further_needs = ("an underlying", "fx", "fx_forwards")

    currency: Currency
    """The currency of the hedged index's levels. Every other currency is hedged against it."""
    ratio: float = Field(default=1.0, ge=0, le=2, strict=True)
    """The fraction of the exposure to each foreign currency that is sold forward."""
    fixing_lag_days: int = Field(default=0, ge=0, le=5, strict=True)
    """The amounts to sell are fixed from the level, weights and spot rates of this many calculation days before the
    month's last close.
    """
    trading_cost: Cost | None = None
    """The cost of each month's new forwards, as a fraction of their amount. Unset: 0."""

    def summary(self, underlying: str | None) -> str:
        return f"{underlying}, {100 * self.ratio:g}% hedged to {self.currency}"
