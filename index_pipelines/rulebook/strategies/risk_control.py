"""The terms of a risk control index."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from index_pipelines.rulebook.section import Weight
from index_pipelines.rulebook.strategies.terms import Cost, Financed


class RiskControl(Financed):
    """A strategy index that varies its exposure to the underlying to aim at a target volatility.

    Give `windows` or `decays`.
    """

    target: Weight
    """The target for the annualised volatility, as a fraction."""
    max_exposure: float = Field(default=1.0, gt=0, le=10, strict=True)
    """The highest exposure to the underlying: 1.5 is 150%."""
    windows: tuple[Annotated[int, Field(ge=1, le=2520, strict=True)], ...] = ()
    """The numbers of daily returns over which volatility is measured, such as `[20, 60]`. The highest of the
    volatilities counts.
    """
    decays: tuple[Annotated[float, Field(gt=0, lt=1, strict=True)], ...] = ()
    """The decay factors of exponentially weighted volatilities, such as `[0.94]`. Each return weighs that fraction of
    the next day's. The highest of the volatilities counts.
    """
    lag_days: int = Field(default=2, ge=1, le=20, strict=True)
    """A day's exposure is set by the volatility at the close this many calculation days before it."""
    threshold: float = Field(default=0.0, ge=0, le=1, strict=True)
    """The exposure stays as it is while the newly calculated exposure differs from it by less than this."""
    excess_return: bool = False
    """Whether the index pays the interest rate on its exposure.

    If not, the part that is not invested earns the rate.
    """
    trading_cost: Cost | None = None
    """The cost of each change of exposure, as a fraction of the amount traded: 3 bp is 0.0003. Unset: 0."""

    @model_validator(mode="after")
    def _check_one_choice(self) -> Self:
        if bool(self.windows) == bool(self.decays):
            raise ValueError("give either windows or decays.")
        return self

    def summary(self, underlying: str | None) -> str:
        suffix = ", less the rate" if self.excess_return else ""
        return f"{underlying} at a volatility of {100 * self.target:g}%{suffix}"
