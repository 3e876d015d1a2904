"""The terms of each kind of strategy index."""

import math
from collections.abc import Collection, Mapping
from functools import cached_property
from itertools import pairwise
from typing import Annotated, ClassVar, Literal, Self

from pydantic import Field, model_validator

from index_pipelines.rulebook.formulas.checking import Formulas, Term
from index_pipelines.rulebook.formulas.functions import FUNCTIONS
from index_pipelines.rulebook.rounding import Decimals
from index_pipelines.rulebook.section import AnyVariant, Currency, Date, Section, Weight

# A loaded series keeps its owner's name, such as ^GSPC.
SeriesId = Annotated[str, Field(min_length=1, max_length=200)]
# These bounds are far beyond any real index, and small enough that no day's arithmetic overflows.
Multiple = Annotated[float, Field(ge=-1000, le=1000, strict=True)]
DaysAYear = Annotated[int, Field(ge=1, le=1000, strict=True)]
Cost = Annotated[float, Field(ge=0, le=1, strict=True)]
_Ordinal = Annotated[int, Field(ge=1, le=36, strict=True)]
MONTH_CODES = "FGHJKMNQUVXZ"
"""The letters by which futures contracts name January to December."""
_WEIGHT_SUM_TOLERANCE = 1e-9
# A part has levels and nothing else.
_OF_LEVELS = {"price", "average_price", *FUNCTIONS} - {
    "beta",
    "dividends",
    "member_of",
    "average_volume",
    "traded_value",
}


class Terms(Section):
    """The one table that says what a strategy index does with its underlying."""

    tables: ClassVar[tuple[str, ...]] = ()
    """The input tables that the strategy reads, apart from loaded series and their exchange rates."""
    looks_through: ClassVar[bool] = False
    """Whether the strategy reads the underlying's members, and not only its levels."""
    accrual: ClassVar[str] = "interest"
    """The word that `explain` uses for the `accrual` column of `workings`."""

    has_underlying: ClassVar[bool] = True
    """Whether the rulebook names an `underlying`."""

    @property
    def rows_read(self) -> Mapping[str, Collection[str]]:
        """Maps each of `tables` that is read only in part to the ids of the rates or roots that are read."""
        return {}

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

    tables: ClassVar[tuple[str, ...]] = ("interest_rates",)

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

    @property
    def rows_read(self) -> Mapping[str, Collection[str]]:
        return {"interest_rates": self.rate_ids}


class Cash(Financed):
    """An index that compounds an overnight rate. Its rulebook has no `underlying`."""

    has_underlying = False

    rate: SeriesId
    """The overnight rate: a `rate_id` of the `interest_rates` table."""

    def summary(self, underlying: str | None) -> str:
        return f"{self.rate}, compounded daily"


class Futures(Financed):
    """An index that holds futures contracts and rolls them. Its rulebook has no `underlying`.

    Give either `held` and `roll_days`, or `positions`.
    """

    tables = ("futures_prices", "futures_contracts", "interest_rates")
    has_underlying = False

    root: SeriesId
    """The product: a `root` of the `futures_prices` table."""
    held: str | None = None
    """The month codes of the contracts that are held at the start of January to December, as in `HHKKNNUUZZZH`."""
    roll_days: tuple[_Ordinal, _Ordinal] | None = None
    """The first and last business day of the month at whose closes the roll moves an equal part, as in `[5, 9]`."""
    positions: tuple[_Ordinal, _Ordinal] | None = None
    """The first and last position of a daily roll, as in `[1, 2]`, where 1 is the next contract to expire."""
    rate_type: Literal["simple", "discount"] = "simple"
    """How `rate` is quoted. `discount` is the rate of a 91-day Treasury bill."""

    @model_validator(mode="after")
    def _check_roll(self) -> Self:
        if bool(self.held) != bool(self.roll_days) or bool(self.held) == bool(self.positions):
            raise ValueError("give either held and roll_days, or positions.")
        if self.held and (len(self.held) != 12 or set(self.held) - set(MONTH_CODES)):
            raise ValueError(f"held needs twelve of the letters {MONTH_CODES}, one for each month, as in HHKKNNUUZZZH.")
        if self.roll_days and not self.roll_days[0] <= self.roll_days[1] <= 23:
            raise ValueError("roll_days needs a first and a last business day of the month, in order, as in [5, 9].")
        if self.positions and self.positions[0] >= self.positions[1]:
            raise ValueError("positions needs a first position and a later one, as in [1, 2].")
        return self

    @property
    def rows_read(self) -> Mapping[str, Collection[str]]:
        roots = [self.root]
        return {**super().rows_read, "futures_prices": roots, "futures_contracts": roots if self.positions else []}

    def summary(self, underlying: str | None) -> str:
        if self.positions:
            return f"{self.root} futures in positions {self.positions[0]} to {self.positions[1]}, rolled daily"
        days = " to ".join(map(str, self.roll_days or ()))
        return f"{self.root} futures, held as {self.held} and rolled on business days {days}"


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
    trading_cost: Cost | None = None
    """The cost of each month's new forwards, as a fraction of their amount. Unset: 0."""

    def summary(self, underlying: str | None) -> str:
        return f"{underlying}, {100 * self.ratio:g}% hedged to {self.currency}"


class Basket(Terms):
    """A strategy index that holds several indices. Its rulebook has no `underlying`.

    Give either `weights`, or `parts` with one of `weight` and `equal_risk_days`.
    """

    accrual = "cost"
    has_underlying = False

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
    """The variant that is held of some parts, as in `{ coffee = "total" }`. Unset: that of the basket."""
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
        if self.weights and self.fully_invested is not False and abs(total - 1) > _WEIGHT_SUM_TOLERANCE:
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
        term.uses <= _OF_LEVELS and term.type != "text" and not is_grouped and all(map(_reads_only_levels, term.parts))
    )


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
    """A loaded series or a futures contract that moves by more than this fraction in a day is flagged."""
    rate_move: float = Field(default=0.02, gt=0)
    """An interest rate that moves by more than this in a day is flagged: 0.02 is two percentage points."""
