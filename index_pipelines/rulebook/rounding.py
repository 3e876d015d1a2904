"""What an owner rounds inside the chain."""

from typing import Annotated

from pydantic import Field

from index_pipelines.rulebook.section import Section

Decimals = Annotated[int, Field(ge=0, le=14, strict=True)]


class Rounding(Section):
    """Decimal places, rounded half up. What is unset is not rounded. [Rounding](rulebooks.md#rounding) has more."""

    prices: Decimals | None = None
    """Closes and adjusted previous closes, in the quote currency."""
    rates: Decimals | None = None
    """Exchange rates into the index currency, and from it into the extra ones. Pence take the pound's rounded rate."""
    index_shares: Decimals | None = None
    """At each review, and after each change."""
    divisor: Decimals | None = None
    """Each time that it changes."""
    level: Decimals | None = None
    """Each day. The next day's level, or the next new divisor, starts from the rounded one."""

    def slack(self, level: float, divisor: float) -> float:
        """How far, as a fraction, rounding can take a level from its market value over its divisor."""
        places = ((self.level, level), (self.divisor, divisor))
        return sum(10.0**-decimals / value for decimals, value in places if decimals is not None and value)
