"""The state of an index at a close: its holdings, its level and its divisor."""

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
    """The capping factors: the index shares for each share in the company's count. A weekly update keeps the factor.

    The factor is 0 for a security that is no longer a member, and that a review is selling over several days.
    """
    merged_on: Days
    """The ex-date of the last merger that gave the security index shares, or EARLIEST.

    A share count from before that date lacks the merger's shares.
    """

    @classmethod
    def uncapped(cls, securities: Ints, shares: Floats) -> "Holdings":
        """Makes holdings that no cap and no merger has changed."""
        return cls(securities, shares, np.ones(len(securities)), np.full(len(securities), EARLIEST))


@dataclass(frozen=True)
class Position:
    """The state of one variant at a close, before that evening's changes. The next day needs nothing else."""

    holdings: Holdings
    level: float
    divisor: float | None
    """The divisor. It is None on the base date, where it follows from the level."""


@dataclass(frozen=True)
class Opening:
    """The close that a run of days starts from, with each variant's position."""

    date: Day
    positions: Mapping[str, Position]
