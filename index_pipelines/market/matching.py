"""Compares text as a screen does."""

import re
from collections.abc import Callable

import numpy as np
import pandas as pd

from index_pipelines.market.arrays import Mask, Objects
from index_pipelines.rulebook.screens import Screen


def folded(text: str) -> str:
    """Returns text in a form that ignores case, spacing and the kind of dash, which people do not mean to matter."""
    return re.sub(r"[\s_\u2010-\u2015\u2212-]+", " ", text).strip().casefold()


def passes_text(screen: Screen, values: Objects) -> Mask:
    """Says whether each value passes a text screen. A tuple holds several values, any of which may match."""
    one_of = {folded(word) for word in screen.one_of or ()}
    none_of = {folded(word) for word in screen.none_of or ()}

    def passes(value: str | tuple[str, ...]) -> bool:
        texts = (value,) if isinstance(value, str) else value
        words = {folded(text) for text in texts}
        return (
            (screen.one_of is None or not words.isdisjoint(one_of))
            and words.isdisjoint(none_of)
            and (screen.contains is None or any(folded(screen.contains) in word for word in words))
        )

    return _for_each_distinct(passes, values, blank=screen.blank == "pass")


def _for_each_distinct(test: Callable[[str], bool], values: Objects, blank: bool) -> Mask:
    """Returns the result of `test` for each value, or `blank` for a blank one. Each distinct value is tested once."""
    codes, distinct = pd.factorize(values)
    results = [test(value) for value in distinct]
    # A blank has the code -1, which picks the last entry.
    return np.array([*results, blank])[codes]
