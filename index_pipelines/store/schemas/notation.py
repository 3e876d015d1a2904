"""The two ways of writing dates and numbers that a file cannot always settle by itself."""

from enum import StrEnum


class DateOrder(StrEnum):
    """How to read a date such as 03/04/2025."""

    DAY_FIRST = "day-first"
    MONTH_FIRST = "month-first"


class DecimalMark(StrEnum):
    """How to read a number such as 1,234."""

    POINT = "point"
    COMMA = "comma"
