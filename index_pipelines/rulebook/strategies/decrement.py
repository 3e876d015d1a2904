"""The terms of a decrement index."""

from typing import Self

from pydantic import Field, model_validator

from index_pipelines.rulebook.strategies.terms import DaysAYear, Terms


class Decrement(Terms):
    """A strategy index that follows its underlying less a fixed yearly deduction, which is taken daily.

    Give `points` or `rate`.
    """

    accrual = "decrement"

    points: float | None = Field(default=None, ge=0, le=1e9, strict=True)
    """The deduction, in index points a year."""
    rate: float | None = Field(default=None, ge=0, le=1, strict=True)
    """The deduction, as a fraction of the level a year."""
    day_count: DaysAYear = 365
    """The number of days in a year. The deduction accrues on every calendar day."""

    @model_validator(mode="after")
    def _check_one_choice(self) -> Self:
        if (self.points is None) == (self.rate is None):
            raise ValueError("give either points or rate.")
        return self

    def summary(self, underlying: str | None) -> str:
        deduction = f"{self.points:g} points" if self.rate is None else f"{self.rate:.2%}"
        return f"{underlying}, less {deduction} a year"
