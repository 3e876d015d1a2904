"""The `[schedule]` table of a rulebook, which says when reviews happen."""

from typing import Annotated, Any, Self

from pydantic import Field, field_validator, model_validator

from index_pipelines.errors import suggestion
from index_pipelines.rulebook.section import Date, Section

ORDINALS = ("first", "second", "third", "fourth", "last")
WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday")
_NAMED_DAYS = ("first", "last", "implementation", *(f"{n} {day}" for n in ORDINALS for day in WEEKDAYS))

Month = Annotated[int, Field(ge=1, le=12, strict=True)]


class DateRule(Section):
    """The rule for one date of a review. A date that is not a calculation day moves back to the previous one."""

    day: int | str
    """A day of the month (1 to 31), the `first` or `last` calculation day, a weekday such as `third friday`,
    or the review's `implementation` date."""
    months_before: int = Field(default=0, ge=0, le=12)
    """How many months before the review's month the day falls."""
    days_before: int = Field(default=0, ge=0, le=60)
    """How many calculation days to step back from that day."""
    open_exchanges: tuple[str, ...] = ()
    """The MICs of exchanges that must all trade on the date, or else it moves back.

    An exchange that is shut all that month is ignored.
    """

    @field_validator("day", mode="before")
    @classmethod
    def _check_day(cls, day: Any) -> Any:
        """Checks that `day` is a day of the month or a known phrase, and returns a phrase in lower case."""
        if type(day) is int and 1 <= day <= 31:
            return day
        words = " ".join(str(day).lower().split())
        if words not in _NAMED_DAYS:
            hint = suggestion(words, _NAMED_DAYS) or "Use 1 to 31, 'first', 'last' or the like of 'third friday'."
            raise ValueError(f"'{day}' is not a day of the month. {hint}")
        return words


class Schedule(Section):
    """The review months, and the rule for each date of a review."""

    reconstitution_months: tuple[Month, ...] = ()
    """The months, from 1 to 12, in which the members are chosen afresh."""
    rebalance_months: tuple[Month, ...] = ()
    """The months in which the existing members are weighted again.

    A month that is in both lists has a reconstitution.
    """
    reconstitution_dates: tuple[Date, ...] = ()
    """The implementation dates of reconstitutions, in place of `reconstitution_months` or in addition to them."""
    rebalance_dates: tuple[Date, ...] = ()
    """The implementation dates of rebalances, in place of `rebalance_months` or in addition to them."""
    selection: DateRule | None = None
    """The day whose data decides the members. Unset: the determination date."""
    rebalance_selection: DateRule | None = None
    """The selection date of a rebalance, if it differs from `selection`."""
    determination: DateRule = DateRule(day="implementation")
    """The day whose data sets the weights."""
    release: DateRule | None = None
    """The day on which the review's results are announced. Unset: the determination date."""
    implementation: DateRule = DateRule(day="third friday")
    """The day after whose close the review's changes apply."""

    @model_validator(mode="after")
    def _check_implementation(self) -> Self:
        if self.implementation.day == "implementation" or self.implementation.months_before:
            raise ValueError("implementation needs a day in the review's own month, such as 'third friday'.")
        return self
