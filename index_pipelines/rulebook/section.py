"""The base class of every table of a rulebook, and the types of field that several tables share."""

import datetime as dt
import re
from typing import Annotated, Any, Literal, get_args

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from index_pipelines.errors import suggestion
from index_pipelines.rulebook.currencies import canonical_currency, currency_codes


class Section(BaseModel):
    """An immutable table of rules. An unknown field is an error that offers the nearest known one."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", validate_default=True, allow_inf_nan=False, use_attribute_docstrings=True
    )

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_fields(cls, given: Any) -> Any:
        if isinstance(given, dict):
            unknown = [
                f"unknown field '{name}'. {suggestion(name, cls.model_fields)}"
                for name in given
                if name not in cls.model_fields
            ]
            if unknown:
                raise ValueError(" ".join(unknown))
        return given


def _check_currency(text: str) -> str:
    """Returns the canonical spelling of a currency code, and refuses an unknown code."""
    code = canonical_currency(text)
    if code not in currency_codes():
        raise ValueError(f"'{text}' is not an ISO currency code. {suggestion(text, currency_codes())}")
    return code


def _refuse_number_as_date(given: Any) -> Any:
    """Refuses a number in place of a date, which pydantic would otherwise read as a Unix timestamp."""
    if isinstance(given, int | float):
        raise ValueError("write the date as YYYY-MM-DD.")
    return given


def _check_isin(text: str) -> str:
    """Checks an ISIN's form and its last digit, which is Luhn's check digit with each letter written as 10 to 35."""
    code = "".join(text.split()).upper()
    if re.fullmatch(r"[A-Z]{2}[A-Z0-9]{9}[0-9]", code):
        digits = [int(digit) for digit in reversed("".join(str(int(character, 36)) for character in code))]
        if (sum(digits[::2]) + sum(sum(divmod(2 * digit, 10)) for digit in digits[1::2])) % 10 == 0:
            return code
    raise ValueError(f"'{text}' is not an ISIN. Check its twelve characters.")


Isin = Annotated[str, AfterValidator(_check_isin)]
Date = Annotated[
    dt.date, Field(ge=dt.date(1900, 1, 1), le=dt.date(2200, 1, 1)), BeforeValidator(_refuse_number_as_date)
]
Currency = Annotated[str, AfterValidator(_check_currency)]
Weight = Annotated[float, Field(gt=0, le=1, strict=True)]
Count = Annotated[int, Field(ge=1, strict=True)]
Number = Annotated[float, Field(strict=True)]
# An id becomes a file name and an asset key, so it can hold no path.
ID_PATTERN = r"^[A-Za-z0-9][A-Za-z0-9_.-]{0,63}$"
IndexId = Annotated[str, Field(pattern=ID_PATTERN)]


AnyVariant = Literal["price", "gross", "net", "excess", "total"]
"""A variant of any kind of index. The last two are those of futures and cash."""
VARIANTS: tuple[AnyVariant, ...] = get_args(AnyVariant)
