"""The terms of a leveraged or short index."""

from pydantic import Field

from index_pipelines.rulebook.section import Section, Weight
from index_pipelines.rulebook.strategies.terms import Financed, Multiple


class ReverseSplit(Section):
    """A reverse split, which multiplies a leveraged index's level when the level has become small."""

    below: float = Field(gt=0, le=1e9, strict=True)
    """A closing level below this triggers a reverse split."""
    ratio: float = Field(gt=1, le=1e9, strict=True)
    """The number by which the level is multiplied."""
    after_days: int = Field(default=1, ge=0, le=60, strict=True)
    """The number of calculation days from the triggering close to the first multiplied level.

    The split goes ahead even if the level recovers.
    """


class Leverage(Financed):
    """A strategy index that earns a multiple of the underlying's return each day, with the cost of financing it."""

    accrual = "financing"

    factor: Multiple
    """The multiple of the underlying's daily return. A negative factor makes a short index."""
    rate_multiple: Multiple | None = None
    """How many times the interest rate is earned. A negative multiple pays it. Unset: 1 - `factor`."""
    cost: float = Field(default=0.0, ge=0, le=1, strict=True)
    """A further cost, as a fraction of the level a year, such as for borrowing shares."""
    loss_limit: Weight | None = None
    """The most that the index can lose in one day, as a fraction of the previous level."""
    floor_at_zero: bool = True
    """Whether a loss of more than the whole level leaves it at zero from then on. If not, such a day is an error."""
    reverse_split: ReverseSplit | None = None
    """Multiplies the level when it has become small."""

    def summary(self, underlying: str | None) -> str:
        return f"{self.factor:g} times the daily return of {underlying}"
