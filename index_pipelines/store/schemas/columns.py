"""The kinds of column that tables are made of. Each check's `error` is the message that a user reads."""

from collections.abc import Callable, Collection
from enum import StrEnum
from typing import Any

import numpy as np
import pandas as pd
import pandera.pandas as pa

from index_pipelines.rulebook.currencies import currency_codes

DATE_DTYPE = "datetime64[us]"
_PLAUSIBLE_DATES = np.datetime64("1800-01-01", "us"), np.datetime64("9999-12-31", "us")


class Kind(StrEnum):
    """The type of a column, which says how its cells are read.

    `TEXT` is kept as written. A `WORD` is put in lower case, with `_` for spaces and hyphens, and a `CODE` in upper
    case.
    """

    TEXT = "text"
    WORD = "word"
    CODE = "code"
    CURRENCY = "currency"
    DATE = "date"
    TIME = "timestamp"
    NUMBER = "number"
    FLAG = "true or false"


DTYPES = {Kind.DATE: DATE_DTYPE, Kind.TIME: DATE_DTYPE, Kind.NUMBER: "float64", Kind.FLAG: "boolean"}


def kind_of(column: pa.Column) -> Kind:
    """Returns the kind of a schema column."""
    return Kind((column.metadata or {})["kind"])


def column(kind: Kind, description: str, *checks: pa.Check, required: bool = False) -> pa.Column:
    """Returns a schema column. A required column must be in the file, and is never blank."""
    return pa.Column(
        DTYPES.get(kind, pd.StringDtype(na_value=np.nan)),
        checks=list(checks),
        nullable=not required,
        description=description,
        metadata={"kind": kind},
    )


def _check(holds: Callable[[Any], pd.Series], error: str, *, ignore_na: bool = True, **facts: Any) -> pa.Check:
    """Returns a Pandera check. `holds` returns true for each value or row that passes.

    The test and the `facts` are also kept in the check's `statistics`, where `validation.py` reads them.
    """
    return pa.Check(holds, error=error, ignore_na=ignore_na, statistics={"holds": holds, **facts})


def text(description: str, *, required: bool = False) -> pa.Column:
    """Returns a column of text that is kept exactly, apart from the spaces around it."""
    return column(Kind.TEXT, description, required=required)


def date(description: str, *, required: bool = False) -> pa.Column:
    """Returns a column of calendar dates."""
    plausible = _check(
        lambda days: (days >= _PLAUSIBLE_DATES[0]) & (days <= _PLAUSIBLE_DATES[1]), "is before 1800. Check the year."
    )
    return column(Kind.DATE, description, plausible, required=required)


def flag(description: str) -> pa.Column:
    """Returns a column whose cells are true, false, or blank for unknown."""
    return column(Kind.FLAG, description)


def one_of(choices: Collection[str], error: str) -> pa.Check:
    """Returns a check that a value is among `choices`. Its failure suggests the nearest choice."""
    known = frozenset(choices)
    # pandas converts each choice on every call, so it gets only those that occur.
    return _check(lambda words: words.isin(known & set(words.unique())), error, choices=sorted(choices), known=known)


def word(description: str, choices: Collection[str], *, required: bool = False) -> pa.Column:
    """Returns a column whose cells come from a fixed list of lower-case words."""
    return column(Kind.WORD, description, one_of(choices, "is not a known value."), required=required)


def currency(description: str, *, required: bool = False) -> pa.Column:
    """Returns a column of ISO 4217 currency codes or minor units, such as `GBX`."""
    known = one_of(currency_codes(), "is not an ISO currency code or a minor unit (GBX, ZAc, ILA).")
    return column(Kind.CURRENCY, description, known, required=required)


def country(description: str, *, required: bool = False) -> pa.Column:
    """Returns a column of two-letter ISO 3166 country codes."""
    two_letters = _check(
        lambda codes: codes.str.fullmatch("[A-Z]{2}"), "is not a country code. Use two letters, as in US."
    )
    return column(Kind.CODE, description, two_letters, required=required)


def _number_column_type(accept: Callable[[Any], Any], error: str) -> Callable[..., pa.Column]:
    """Returns a function that makes columns of finite numbers that pass the test `accept`."""

    def build(description: str, *, required: bool = False) -> pa.Column:
        check = _check(lambda values: accept(values) & np.isfinite(values), error)
        return column(Kind.NUMBER, description, check, required=required)

    return build


number = _number_column_type(np.isfinite, "must be a finite number.")
positive = _number_column_type(lambda values: values > 0, "must be a finite number above zero.")
not_negative = _number_column_type(lambda values: values >= 0, "must be a finite number, zero or more.")
fraction = _number_column_type(
    lambda values: (values >= 0) & (values <= 1), "must be a fraction from 0 to 1. Write 15% as 0.15."
)
interest = _number_column_type(
    lambda values: (values >= -0.1) & (values <= 1),
    "must be a fraction from -0.1 to 1. Write 5.33% as 0.0533, or pass --unit percent.",
)


def row_rule(column_name: str, error: str, holds: Callable[[pd.DataFrame], pd.Series]) -> pa.Check:
    """Returns a check across the cells of a row, whose failure is reported against one column."""
    return _check(holds, error, ignore_na=False, column=column_name)
