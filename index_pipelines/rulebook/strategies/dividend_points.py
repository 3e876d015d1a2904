"""The terms of an index of dividend points."""

from collections.abc import Collection
from typing import Annotated

from pydantic import Field

from index_pipelines.rulebook.strategies.terms import Terms


class DividendPoints(Terms):
    """A strategy index that adds up the ordinary dividends of an index of securities, in points of that index's price
    level.
    """

    tables = ("corporate_actions",)
    looks_through = True

    reset_months: tuple[Annotated[int, Field(ge=1, le=12, strict=True)], ...] = (12,)
    """The months in which the sum starts again from zero, after the third Friday. With an empty list, it never does."""

    def check_variants(self, variants: Collection[str]) -> None:
        if "net" in variants:
            raise ValueError("variants: dividend points are before tax. Remove net.")

    def summary(self, underlying: str | None) -> str:
        return f"the dividends of {underlying}, in points"
