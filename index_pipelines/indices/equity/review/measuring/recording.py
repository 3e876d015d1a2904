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
    """What one rule saw of one measure. A security of -1 is the whole index."""

    rule: str
    measure: str
    securities: Ints
    values: NDArray[Any]


def named_in(reading: Reading, rule: str, among: Mask) -> list[Measured]:
    """The named measures of a rule's formula, for the securities that it was applied to."""
    securities = np.flatnonzero(among)
    return [Measured(rule, term.text, securities, reading.of(term)[securities]) for term in reading.term.named]


def measure_rows(securities: Securities, measured: Mapping[Day, Iterable[Measured]]) -> pd.DataFrame:
    """Rows of the `measures` table, from what was measured for each implementation date."""
    each_once = {(day, part.rule, part.measure): part for day, own in measured.items() for part in own}
    if not (parts := list(each_once.values())):
        return NO_MEASURES.copy(deep=False)
    counts, at = [len(part.securities) for part in parts], np.concatenate([part.securities for part in parts])
    numbers = [part.values if part.values.dtype != object else np.full(len(part.values), np.nan) for part in parts]
    texts = [part.values if part.values.dtype == object else [None] * len(part.values) for part in parts]
    has_text = any(part.values.dtype == object for part in parts)
    return pd.DataFrame(
        {
            "implementation_date": np.array([day for day, _, _ in each_once], "datetime64[us]").repeat(counts),
            "rule": pd.array([part.rule for part in parts], dtype="str").repeat(counts),
            "measure": pd.array([part.measure for part in parts], dtype="str").repeat(counts),
            "security_id": securities.index.array.take(at, allow_fill=True),
            "value": np.concatenate(numbers),
            "text": pd.array([", ".join(v) if isinstance(v, tuple) else v for own in texts for v in own], dtype="str")
            if has_text
            else pd.array([None], dtype="str").repeat(len(at)),
        }
    )
