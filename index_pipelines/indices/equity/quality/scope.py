"""What one pass of the data checks looks at, and what it finds."""

import hashlib
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

import numpy as np

from index_pipelines.indices.equity.levels.index_market import IndexMarket
from index_pipelines.indices.notes import Notes
from index_pipelines.market.arrays import LATEST, Day, Days, Ints, Mask
from index_pipelines.rulebook.data_checks import DataChecks

# What a share does in a day, and a currency. They size the faults that are no wrong return, such as a wrong weight.
DAILY_MOVE, DAILY_RATE_MOVE = 0.02, 0.005


@dataclass(frozen=True)
class Flag:
    """One suspicion. If it is right, the day's return on what it concerns is wrong by about `error`."""

    day: Day
    security_id: str | None
    kind: str
    detail: str
    error: float = 0.0
    currency: str | None = None
    """Of a rate: whatever is quoted or published in this is concerned."""
    affects: str = "returns"
    """Or else only `total returns`; or only `weights`, and then `error` is the change in a share count."""
    first_day: Day | None = None
    """An earlier day that is just as doubtful."""

    @property
    def id(self) -> str:
        return flag_id(self.security_id, self.kind, self.detail)


def flag_id(security_id: str | None, kind: str, detail: str) -> str:
    """Names a flag by what it found, so that accepting it accepts no other value."""
    return hashlib.sha256(f"{security_id or ''} {kind} {detail}".encode()).hexdigest()[:8]


def note_flags(flags: Iterable[Flag], notes: Notes) -> Notes:
    """Adds flags to a step's exceptions."""
    for flag in flags:
        notes.add(flag.day, flag.security_id, flag.kind, flag.detail)
    return notes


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

    def flag(self, day: Day, security: int, kind: str, detail: str, error: float = 0.0) -> None:
        """Records a suspicion about a security."""
        self.flags.append(Flag(day, self.index_market.market.securities.ids[security], kind, detail, error))
