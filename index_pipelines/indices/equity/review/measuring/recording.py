"""Collects the rows of `measures`: the values behind one review's decisions."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from index_pipelines.indices.equity.review.measuring.evaluation import Reading
from index_pipelines.market.arrays import Day, Ints, Mask
from index_pipelines.market.securities import Securities

_TYPES = {
    "implementation_date": "datetime64[us]",
    "rule": "str",
    "measure": "str",
    "security_id": "str",
    "value": "float",
    "text": "str",
}
NO_MEASURES = pd.DataFrame(columns=list(_TYPES)).astype(_TYPES)


class Measured(NamedTuple):
    """The values of one measure that one rule saw, for some securities. A security of -1 means the whole index."""

    rule: str
    measure: str
    securities: Ints
    values: NDArray[Any]


def named_measure_values(reading: Reading, rule: str, among: Mask) -> list[Measured]:
    """Returns the values of the named measures in a rule's formula, for the securities that the rule was applied to."""
    securities = np.flatnonzero(among)
    return [Measured(rule, term.text, securities, reading.of(term)[securities]) for term in reading.term.named]


def measure_rows(securities: Securities, measured: Mapping[Day, Iterable[Measured]]) -> pd.DataFrame:
    """Returns rows of the `measures` table, from what was measured for each implementation date."""
    # If a rule has recorded a measure twice at one review, the later values count.
    by_key = {(day, part.rule, part.measure): part for day, review_parts in measured.items() for part in review_parts}
    parts = list(by_key.values())
    if not parts:
        return NO_MEASURES.copy(deep=False)
    counts = [len(part.securities) for part in parts]
    row_securities = np.concatenate([part.securities for part in parts])
    numbers = [part.values if part.values.dtype != object else np.full(len(part.values), np.nan) for part in parts]
    if any(part.values.dtype == object for part in parts):
        texts = pd.array([text for part in parts for text in _texts_of(part)], dtype="str")
    else:
        texts = pd.array([None], dtype="str").repeat(len(row_securities))
    return pd.DataFrame(
        {
            "implementation_date": np.array([day for day, _, _ in by_key], "datetime64[us]").repeat(counts),
            "rule": pd.array([part.rule for part in parts], dtype="str").repeat(counts),
            "measure": pd.array([part.measure for part in parts], dtype="str").repeat(counts),
            "security_id": securities.index.array.take(row_securities, allow_fill=True),
            "value": np.concatenate(numbers),
            "text": texts,
        }
    )


def _texts_of(part: Measured) -> list[Any]:
    """Returns a measure's entries of the column `text`. They are None if the measure is a number or a flag."""
    if part.values.dtype != object:
        return [None] * len(part.values)
    return [", ".join(value) if isinstance(value, tuple) else value for value in part.values]
