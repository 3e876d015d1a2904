"""The state of an index at a close: what it holds, and its level and divisor."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from index_pipelines.market.arrays import EARLIEST, Day, Days, Floats, Ints
from index_pipelines.market.events import Columns


@dataclass(frozen=True, eq=False)
class Holdings(Columns):
    """The securities in a portfolio, with all that the rules need to know about each."""

    securities: Ints
    shares: Floats
    capping: Floats
    """Index shares for each of the company's own shares, which a weekly update keeps.

    It is 0 for a name that has lost its place, and that a review is selling over several days.
    """
    merged_on: Days
    """The ex-date of the last merger that gave it index shares, or EARLIEST. An older share count lacks those."""

    @classmethod
    def uncapped(cls, securities: Ints, shares: Floats) -> "Holdings":
        """Makes holdings that no cap and no merger has changed."""
        return cls(securities, shares, np.ones(len(securities)), np.full(len(securities), EARLIEST))


@dataclass(frozen=True)
class Position:
    """One variant at a close, before that evening's changes. The next day needs nothing else."""

    holdings: Holdings
    level: float
    divisor: float | None
    """None on the base date, where the level sets it."""


@dataclass(frozen=True)
class Opening:
    """The close that a run of days starts from, with each variant's position."""

    date: Day
    positions: Mapping[str, Position]
