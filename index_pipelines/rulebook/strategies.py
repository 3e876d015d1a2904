"""The terms of each kind of strategy index."""

import math
from itertools import pairwise
from typing import Annotated, ClassVar, Literal, Self

from pydantic import Field, model_validator

from index_pipelines.rulebook.rounding import Decimals
from index_pipelines.rulebook.section import Currency, Date, Section, Weight

# A loaded series keeps its owner's name, such as ^GSPC.
SeriesId = Annotated[str, Field(min_length=1, max_length=200)]
# These bounds are far beyond any real index, and small enough that no day's arithmetic overflows.
Multiple = Annotated[float, Field(ge=-1000, le=1000, strict=True)]
DaysAYear = Annotated[int, Field(ge=1, le=1000, strict=True)]
_WEIGHT_SUM_TOLERANCE = 1e-9


class Terms(Section):
    """The one table that says what a strategy index does with its underlying."""

    tables: ClassVar[tuple[str, ...]] = ()
    """The input tables that the strategy reads, apart from loaded series and their exchange rates."""
    looks_through: ClassVar[bool] = False
    """Whether the strategy reads the underlying's members, and not only its levels."""
    accrual: ClassVar[str] = "interest"
    """The word that `explain` uses for the `accrual` column of `workings`."""

    def summary(self, underlying: str | None) -> str:
        """Returns the terms in one line, such as "2 times the daily return of kix"."""
        raise NotImplementedError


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


class RateChange(Section):
    """A switch to another interest rate from a date, as when the euro short-term rate took the place of EONIA."""

    effective: Date
    """The date of the first fixing that is taken from the new rate."""
    rate: SeriesId
    """The new rate: a `rate_id` of the `interest_rates` table."""
    spread: float = Field(default=0.0, ge=-0.05, le=0.05, strict=True)
    """A spread that is added to the new rate, as a fraction: 8.5 bp is 0.00085."""


class Financed(Terms):
    """The terms of a strategy index that earns or pays an interest rate."""

    rate: SeriesId | None = None
    """The interest rate: a `rate_id` of the `interest_rates` table. Unset: the rate is zero."""
    rate_changes: tuple[RateChange, ...] = ()
    """The rates that replace `rate`, in date order. An index on record can be given a change for a coming day."""
    day_count: DaysAYear = 360
    """The number of days in a year. Interest accrues on every calendar day."""

    tables = ("interest_rates",)

    @model_validator(mode="after")
    def _check_changes_in_order(self) -> Self:
        if any(first.effective >= second.effective for first, second in pairwise(self.rate_changes)):
            raise ValueError("rate_changes must be in date order, each on a day of its own.")
        return self

    @property
    def rate_ids(self) -> list[str]:
        """Returns the id of every interest rate that the terms use, in date order."""
        first_rate = [self.rate] if self.rate else []
        return first_rate + [change.rate for change in self.rate_changes]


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
    """Whether a loss of more than the whole level leaves it at zero for good. If not, such a day is an error."""
    reverse_split: ReverseSplit | None = None
    """Multiplies the level when it has become small."""

    def summary(self, underlying: str | None) -> str:
        return f"{self.factor:g} times the daily return of {underlying}"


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

    @model_validator(mode="after")
    def _check_one_choice(self) -> Self:
        if bool(self.windows) == bool(self.decays):
            raise ValueError("give either windows or decays.")
        return self

    def summary(self, underlying: str | None) -> str:
        suffix = ", less the rate" if self.excess_return else ""
        return f"{underlying} at a volatility of {100 * self.target:g}%{suffix}"


class Hedge(Terms):
    """A strategy index that sells the underlying's foreign currencies one month forward, at each month's last close."""

    tables = ("fx_forwards",)
    looks_through = True

    currency: Currency
    """The currency of the hedged index's levels. Every other currency is hedged against it."""
    ratio: float = Field(default=1.0, ge=0, le=2, strict=True)
    """The fraction of the exposure to each foreign currency that is sold forward."""
    fixing_lag_days: int = Field(default=0, ge=0, le=5, strict=True)
    """The amounts to sell are fixed from the level, weights and spot rates of this many calculation days before the
    month's last close.
    """

    def summary(self, underlying: str | None) -> str:
        return f"{underlying}, {100 * self.ratio:g}% hedged to {self.currency}"


class Basket(Terms):
    """A strategy index that holds several indices at stated weights. Its rulebook has no `underlying`."""

    weights: dict[SeriesId, Multiple] = Field(min_length=1)
    """The weight of each part, by the id of an index or a loaded series.

    The weights sum to one, and a negative weight is a short position.
    """
    reset: Literal["daily", "monthly", "quarterly"]
    """How often the parts return to their stated weights.

    They do so at each period's last close, and drift in between.
    """

    @model_validator(mode="after")
    def _check_weights_sum_to_one(self) -> Self:
        total = math.fsum(self.weights.values())
        if abs(total - 1) > _WEIGHT_SUM_TOLERANCE:
            raise ValueError(f"weights sum to {total:.12g}. Make them sum to 1: 60% is 0.6.")
        return self

    def summary(self, underlying: str | None) -> str:
        parts = ", ".join(f"{100 * weight:.4g}% {name}" for name, weight in self.weights.items())
        return f"{parts}, reset {self.reset}"


class DividendPoints(Terms):
    """A strategy index that adds up the ordinary dividends of an index of securities, in points of that index's price
    level.
    """

    tables = ("corporate_actions",)
    looks_through = True

    reset_months: tuple[Annotated[int, Field(ge=1, le=12, strict=True)], ...] = (12,)
    """The months in which the sum starts again from zero, after the third Friday. With an empty list, it never does."""

    def summary(self, underlying: str | None) -> str:
        return f"the dividends of {underlying}, in points"


class StrategyRounding(Section):
    """The decimal places to which a strategy index rounds numbers during the calculation, with halves rounded up."""

    underlying: Decimals | None = None
    """The decimal places of the underlying's levels, before any change of currency."""
    level: Decimals | None = None
    """The decimal places of the strategy index's level. Each level starts from the rounded previous one."""


class StrategyChecks(Section):
    """When a strategy index's [data is flagged](strategies.md#missing-and-suspect-data)."""

    hold_publication: bool | None = None
    """Whether a flag holds a day on record. Unset: it does."""
    carry_days: int = Field(default=0, ge=0, le=100_000, strict=True)
    """The number of weekdays for which an interest rate, an exchange rate or a forward may be carried before it is
    flagged.
    """
    series_move: float = Field(default=0.25, gt=0)
    """A loaded series that moves by more than this fraction in a day is flagged."""
    rate_move: float = Field(default=0.02, gt=0)
    """An interest rate that moves by more than this in a day is flagged: 0.02 is two percentage points."""
