"""The `[rounding]` and `[checks]` tables, which a strategy index of any kind can have."""

from pydantic import Field

from index_pipelines.rulebook.rounding import Decimals
from index_pipelines.rulebook.section import Section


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
