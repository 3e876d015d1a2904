"""What the terms of every strategy index have in common, and those of one that earns or pays interest."""

from collections.abc import Collection, Mapping
from itertools import pairwise
from typing import Annotated, ClassVar, NamedTuple, Self

from pydantic import Field, model_validator

from index_pipelines.rulebook.section import AnyVariant, Date, Section

# A loaded series keeps its owner's name, such as ^GSPC.
SeriesId = Annotated[str, Field(min_length=1, max_length=200)]
# These bounds are far beyond any real index, and small enough that no day's arithmetic overflows.
Multiple = Annotated[float, Field(ge=-1000, le=1000, strict=True)]
DaysAYear = Annotated[int, Field(ge=1, le=1000, strict=True)]
Cost = Annotated[float, Field(ge=0, le=1, strict=True)]


class DatedInput(NamedTuple):
    """An input table with a `date`, and what one day's rows are called in "waits for the settlements"."""

    table: str
    noun: str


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
    days_from: ClassVar[DatedInput | None] = None
    """The input whose dates are the index's days, if the index follows no other index or series."""
    own_variants: ClassVar[tuple[AnyVariant, ...]] = ()
    """The only variants that the kind has, with the default first. A kind with none has those of what it follows."""
    takes_decisions: ClassVar[bool] = False
    """Whether a committee can change the index's days, its trades and its prices."""
    usual_decimals: ClassVar[int] = 2
    """The decimal places to which the levels are published, unless the rulebook names others."""
    further_needs: ClassVar[tuple[str, ...]] = ("an underlying",)
    """What a kind that follows other indices needs, in the words of the gallery of examples."""

    @property
    def rows_read(self) -> Mapping[str, Collection[str]]:
        """Maps each of `tables` that is read only in part to the ids of the rates or roots that are read."""
        return {}

    def check_variants(self, variants: Collection[str]) -> None:
        """Raises a `ValueError` if the terms cannot give one of the rulebook's variants."""

    def summary(self, underlying: str | None) -> str:
        """Returns the terms in one line, such as "2 times the daily return of kix"."""
        raise NotImplementedError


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
