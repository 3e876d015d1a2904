"""The `[rounding]` table of a rulebook, which says which numbers are rounded during the calculation."""

from typing import Annotated

from pydantic import Field

from index_pipelines.rulebook.section import Section

Decimals = Annotated[int, Field(ge=0, le=14, strict=True)]


class Rounding(Section):
    """The decimal places to which numbers are rounded during the calculation, with halves rounded up.

    A number whose field is unset is not rounded. [Rounding](rulebooks.md#rounding) has more.
    """

    prices: Decimals | None = None
    """The decimal places of closes and adjusted previous closes, in the quote currency."""
    rates: Decimals | None = None
    """The decimal places of exchange rates into the index currency, and from it into the extra currencies.

    Prices in pence use the pound's rounded rate.
    """
    index_shares: Decimals | None = None
    """The decimal places of index shares, which are rounded at each review and after each change."""
    divisor: Decimals | None = None
    """The decimal places of the divisor, which is rounded each time that it changes."""
    level: Decimals | None = None
    """The decimal places of each day's level.

    The next day's level, or the next new divisor, starts from the rounded level.
    """

    def slack(self, level: float, divisor: float) -> float:
        """Returns how far rounding can take a level from its market value over its divisor, as a fraction."""
        roundings = ((self.level, level), (self.divisor, divisor))
        return sum(10.0**-decimals / value for decimals, value in roundings if decimals is not None and value)
