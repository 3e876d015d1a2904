"""The terms of a futures index."""

from collections.abc import Collection, Mapping
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from index_pipelines.rulebook.strategies.terms import DatedInput, Financed, SeriesId

_Ordinal = Annotated[int, Field(ge=1, le=36, strict=True)]
MONTH_CODES = "FGHJKMNQUVXZ"
"""The letters by which futures contracts name January to December."""


class Futures(Financed):
    """An index that holds futures contracts and rolls them. Its rulebook has no `underlying`.

    Give either `held` and `roll_days`, or `positions`.
    """

    tables = ("futures_prices", "futures_contracts", "interest_rates")
    has_underlying = False
    days_from = DatedInput("futures_prices", "settlements")
    own_variants = ("excess", "total")
    takes_decisions = True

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

    def name_of(self, contract: str) -> str:
        """Returns the name that a contract has in `workings`, flags and overrides, such as `KC 2024-03`."""
        return f"{self.root} {contract}"

    def check_variants(self, variants: Collection[str]) -> None:
        if "total" in variants and not self.rate_ids:
            raise ValueError("variants: total earns interest, and [futures] has no rate. Add one.")

    def summary(self, underlying: str | None) -> str:
        if self.positions:
            return f"{self.root} futures in positions {self.positions[0]} to {self.positions[1]}, rolled daily"
        days = " to ".join(map(str, self.roll_days or ()))
        return f"{self.root} futures, held as {self.held} and rolled on business days {days}"
