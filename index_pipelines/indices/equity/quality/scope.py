"""What one pass of the data checks looks at, and what it finds."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from index_pipelines.indices.equity.levels.index_market import IndexMarket
from index_pipelines.indices.findings import Finding
from index_pipelines.indices.flags import Flag
from index_pipelines.market.arrays import LATEST, Day, Days, Ints, Mask
from index_pipelines.rulebook.data_checks import DataChecks

# What a share does in a day, and a currency. They size the faults that are no wrong return, such as a wrong weight.
DAILY_MOVE, DAILY_RATE_MOVE = 0.02, 0.005


@dataclass(frozen=True)
class Scope:
    """Some (sorted) securities over the days after `start`, up to `end`.

    A flag depends on nothing dated after it, so a day is flagged the same whenever it is checked.
    """

    index_market: IndexMarket
    limits: DataChecks
    securities: Ints
    start: Day
    end: Day
    matters: Callable[[Ints, Days], Mask]
    """Whether a security is of concern on a day: for an index, whether it is a member."""
    record_from: Day = LATEST
    """From then the checks are sharper. They can be, as only the flags that are large for the index hold it."""
    flags: list[Flag] = field(default_factory=list)

    def covers(self, securities: Ints, days: Days) -> Mask:
        """Which pairs of a security and a day are to be checked."""
        inside = (days > self.start) & (days <= self.end) & np.isin(securities, self.securities)
        inside[inside] = self.matters(securities[inside], days[inside])
        return inside

    def flag(self, day: Day, security: int, finding: Finding, error: float = 0.0, **facts: object) -> None:
        """Records a suspicion about a security."""
        self.flags.append(Flag(day, self.index_market.market.securities.ids[security], finding, facts, error))
