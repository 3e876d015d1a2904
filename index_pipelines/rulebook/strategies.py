"""The terms of each kind of strategy index."""

import math
from itertools import pairwise
from typing import Annotated, ClassVar, Literal, Self

from pydantic import Field, model_validator

from index_pipelines.rulebook.rounding import Decimals
from index_pipelines.rulebook.section import Currency, Date, Section, Weight

# A loaded series keeps its owner's name, such as ^GSPC.
SeriesId = Annotated[str, Field(min_length=1, max_length=200)]
# Far beyond any real index, and small enough that no day's arithmetic overflows.
Multiple = Annotated[float, Field(ge=-1000, le=1000, strict=True)]
DaysAYear = Annotated[int, Field(ge=1, le=1000, strict=True)]


class Terms(Section):
    """The one table that says what a strategy index does with its underlying."""

    tables: ClassVar[tuple[str, ...]] = ()
    """The input tables that it reads, beside series and their exchange rates."""
    looks_through: ClassVar[bool] = False
    """Whether it reads the underlying's members."""
    accrual: ClassVar[str] = "interest"
    """What `explain` calls the column of that name in `workings`."""

    def summary(self, underlying: str | None) -> str:
        """The terms in a line."""
        raise NotImplementedError


class Decrement(Terms):
    """A fixed deduction each year, taken daily. Give `points` or `rate`."""

    accrual = "decrement"

    points: float | None = Field(default=None, ge=0, le=1e9, strict=True)
    """Index points a year."""
    rate: float | None = Field(default=None, ge=0, le=1, strict=True)
    """A fraction of the level a year."""
    day_count: DaysAYear = 365
    """The days in a year. Calendar days accrue."""

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if (self.points is None) == (self.rate is None):
            raise ValueError("give either points or rate.")
        return self

    def summary(self, underlying: str | None) -> str:
        return f"{underlying}, less {f'{self.points:g} points' if self.rate is None else f'{self.rate:.2%}'} a year"


class RateChange(Section):
    """Another interest rate from a date, as when the euro short-term rate took the place of EONIA."""

    effective: Date
    """The first fixing that is taken from the new rate."""
    rate: SeriesId
    """A `rate_id` of `interest_rates`."""
    spread: float = Field(default=0.0, ge=-0.05, le=0.05, strict=True)
    """Added to it, as a fraction: 8.5 bp is 0.00085."""


class Financed(Terms):
    """Terms with an interest rate."""

    rate: SeriesId | None = None
    """A `rate_id` of `interest_rates`. Unset: zero."""
    rate_changes: tuple[RateChange, ...] = ()
    """The rates that replace it, in date order. An index on record can be given one for a coming day."""
    day_count: DaysAYear = 360
    """The days in a year. Calendar days accrue."""

    tables = ("interest_rates",)

    @model_validator(mode="after")
    def _changes_in_order(self) -> Self:
        if any(first.effective >= second.effective for first, second in pairwise(self.rate_changes)):
            raise ValueError("rate_changes must be in date order, each on a day of its own.")
        return self

    @property
    def rate_ids(self) -> list[str]:
        return [*filter(None, [self.rate]), *(change.rate for change in self.rate_changes)]


class ReverseSplit(Section):
    """Multiplies a level that has become small."""

    below: float = Field(gt=0, le=1e9, strict=True)
    """A close under this level sets one off."""
    ratio: float = Field(gt=1, le=1e9, strict=True)
    """What the level is multiplied by."""
    after_days: int = Field(default=1, ge=0, le=60, strict=True)
    """Calculation days from that close to the first multiplied one. It goes ahead even if the level recovers."""


class Leverage(Financed):
    """A multiple of each day's return, with its financing."""

    accrual = "financing"

    factor: Multiple
    """The multiple. Negative is short."""
    rate_multiple: Multiple | None = None
    """How many times the rate is earned. Unset: 1 - `factor`."""
    cost: float = Field(default=0.0, ge=0, le=1, strict=True)
    """A fraction of the level a year, such as for borrowing shares."""
    loss_limit: Weight | None = None
    """The most that a day can take, as a fraction of the last level."""
    floor_at_zero: bool = True
    """Whether a loss of more than the whole level leaves it at zero for good. If not, such a day is an error."""
    reverse_split: ReverseSplit | None = None
    """Keeps the level from dwindling."""

    def summary(self, underlying: str | None) -> str:
        return f"{self.factor:g} times the daily return of {underlying}"


class RiskControl(Financed):
    """An exposure that aims at a volatility. Give `windows` or `decays`."""

    target: Weight
    """The volatility a year, as a fraction."""
    max_exposure: float = Field(default=1.0, gt=0, le=10, strict=True)
    """The most that is invested: 1.5 is 150%."""
    windows: tuple[Annotated[int, Field(ge=1, le=2520, strict=True)], ...] = ()
    """Numbers of daily returns. The highest of their volatilities counts."""
    decays: tuple[Annotated[float, Field(gt=0, lt=1, strict=True)], ...] = ()
    """For exponential weights: each return's weight over that of the next day's, such as 0.94."""
    lag_days: int = Field(default=2, ge=1, le=20, strict=True)
    """A day's exposure is set by the volatility at the close this many calculation days before it."""
    threshold: float = Field(default=0.0, ge=0, le=1, strict=True)
    """The exposure is left alone while the new one differs from it by less than this."""
    excess_return: bool = False
    """Whether the exposure pays the rate. If not, what is not invested earns it."""

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if bool(self.windows) == bool(self.decays):
            raise ValueError("give either windows or decays.")
        return self

    def summary(self, underlying: str | None) -> str:
        return f"{underlying} at a volatility of {100 * self.target:g}%{', less the rate' * self.excess_return}"


class Hedge(Terms):
    """Sells the underlying's other currencies one month forward, at each month's last close."""

    tables, looks_through = ("fx_forwards",), True

    currency: Currency
    """Of the levels."""
    ratio: float = Field(default=1.0, ge=0, le=2, strict=True)
    """The part of each other currency that is sold."""
    fixing_lag_days: int = Field(default=0, ge=0, le=5, strict=True)
    """The level, weights and spot of this many calculation days before the roll fix the amounts to sell."""

    def summary(self, underlying: str | None) -> str:
        return f"{underlying}, {100 * self.ratio:g}% hedged to {self.currency}"


class Basket(Terms):
    """Several indices at stated weights. It has no `underlying`."""

    weights: dict[SeriesId, Multiple] = Field(min_length=1)
    """By the id of an index or a series. They sum to one, and a negative one is short."""
    reset: Literal["daily", "monthly", "quarterly"]
    """The weights hold at each such period's last close, and drift between."""

    @model_validator(mode="after")
    def _whole(self) -> Self:
        if abs((total := math.fsum(self.weights.values())) - 1) > 1e-9:
            raise ValueError(f"weights sum to {total:.12g}. Make them sum to 1: 60% is 0.6.")
        return self

    def summary(self, underlying: str | None) -> str:
        parts = ", ".join(f"{100 * weight:.4g}% {name}" for name, weight in self.weights.items())
        return f"{parts}, reset {self.reset}"


class DividendPoints(Terms):
    """The ordinary dividends of an index of securities, in points of its price level."""

    tables, looks_through = ("corporate_actions",), True

    reset_months: tuple[Annotated[int, Field(ge=1, le=12, strict=True)], ...] = (12,)
    """The sum starts again after the third Friday of each. Empty: never."""

    def summary(self, underlying: str | None) -> str:
        return f"the dividends of {underlying}, in points"


class StrategyRounding(Section):
    """What a strategy index rounds, in decimal places and half up."""

    underlying: Decimals | None = None
    """The levels that it follows, before any change of currency."""
    level: Decimals | None = None
    """Its own, so that each level starts from a rounded previous one."""


class StrategyChecks(Section):
    """When a strategy index's [data is flagged](strategies.md#missing-and-suspect-data)."""

    hold_publication: bool | None = None
    """Whether a flag holds a day on record. Unset: it does."""
    carry_days: int = Field(default=0, ge=0, le=100_000, strict=True)
    """The weekdays for which an interest rate, an exchange rate or a forward may be carried with no flag."""
    series_move: float = Field(default=0.25, gt=0)
    """A loaded series that moves by more than this fraction in a day is flagged."""
    rate_move: float = Field(default=0.02, gt=0)
    """An interest rate that moves by more than this in a day is flagged: 0.02 is two points."""
