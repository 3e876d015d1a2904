"""The two conventions that a file's own values cannot always settle: the order of a date, and the decimal mark."""

from enum import StrEnum


class DateOrder(StrEnum):
    """How to read a date such as 03/04/2025."""

    DAY_FIRST = "day-first"
    MONTH_FIRST = "month-first"


class DecimalMark(StrEnum):
    """How to read a number such as 1,234."""

    POINT = "point"
    COMMA = "comma"
