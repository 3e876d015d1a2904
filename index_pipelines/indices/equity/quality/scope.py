"""The scope of one pass of the data checks: the securities and days to look at, and the flags that were found."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from index_pipelines.indices.equity.levels.index_market import IndexMarket
from index_pipelines.indices.findings import Finding
from index_pipelines.indices.flags import Flag
from index_pipelines.market.arrays import LATEST, Day, Days, Ints, Mask
from index_pipelines.rulebook.data_checks import DataChecks

# The typical daily move of a share price, and of an exchange rate. These size the faults that are not a wrong return,
# such as a wrong weight.
DAILY_MOVE = 0.02
DAILY_RATE_MOVE = 0.005


@dataclass(frozen=True)
class Scope:
    """The securities to check, in ascending order, over the days after `start` and up to `end`.

    A flag depends on no data that is dated after the flag, so a day gets the same flags whenever it is checked.
    """

    index_market: IndexMarket
    limits: DataChecks
    securities: Ints
    start: Day
    end: Day
    is_of_concern: Callable[[Ints, Days], Mask]
    """A function that says whether each security is of concern on its day: for an index, whether it is a member."""
    record_from: Day = LATEST
    """The first day on record, from which the checks are stricter.

    They can afford to be, because only a flag that is large for the index holds a day.
    """
    flags: list[Flag] = field(default_factory=list)

    def covers(self, securities: Ints, days: Days) -> Mask:
        """Says which pairs of a security and a day are to be checked."""
        in_scope = (days > self.start) & (days <= self.end) & np.isin(securities, self.securities)
        in_scope[in_scope] = self.is_of_concern(securities[in_scope], days[in_scope])
        return in_scope

    def flag(self, day: Day, security: int, finding: Finding, error: float = 0.0, **facts: object) -> None:
        """Adds a flag on a security.

        `error` is the suspected fault as a fraction, and `facts` fill the flag's message.
        """
        self.flags.append(Flag(day, self.index_market.market.securities.ids[security], finding, facts, error))
