"""A flag is one suspicion about the data: a finding, with the values that were found."""

import hashlib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from enum import Enum, auto
from functools import cached_property

from index_pipelines.indices.exception_log import ExceptionLog
from index_pipelines.indices.findings import WORDING, Finding
from index_pipelines.indices.former_flag_ids import former_flag_id
from index_pipelines.market.arrays import Day
from index_pipelines.market.market import Market


class Affects(Enum):
    """What is wrong in an index if a flag is right."""

    RETURNS = auto()
    TOTAL_RETURNS = auto()
    WEIGHTS = auto()


@dataclass(frozen=True)
class Flag:
    """If the suspicion is right, the day's return on what it concerns is wrong by about `error`."""

    day: Day
    security_id: str | None
    finding: Finding
    facts: Mapping[str, object]
    """The values that were found, by name. They are part of the id, so accepting a flag accepts no other value."""
    error: float = 0.0
    """Where only weights are affected, this is the change in a share count."""
    currency: str | None = None
    """For a flag on an exchange rate: whatever is quoted or published in this currency is concerned."""
    affects: Affects = Affects.RETURNS
    first_day: Day | None = None
    """An earlier day that is just as doubtful."""

    @property
    def kind(self) -> str:
        return self.finding.kind

    @property
    def detail(self) -> str:
        """The sentence that an operator reads."""
        return WORDING[self.finding].format_map(self.facts)

    @cached_property
    def id(self) -> str:
        """Identifies the flag by its security, its finding and its facts, however it is worded."""
        # Ten digits leave out the last bits of a float, which can differ between machines.
        facts = [
            f"{name}={value:.10g}" if isinstance(value, float) else f"{name}={value}"
            for name, value in sorted(self.facts.items())
        ]
        return hashlib.sha256("\n".join([self.security_id or "", self.finding.value, *facts]).encode()).hexdigest()[:8]

    @cached_property
    def known_ids(self) -> frozenset[str]:
        """Every id that a stored acceptance, hold or exception can have for this flag."""
        return frozenset([self.id, former_flag_id(self.security_id, self.finding, self.facts) or self.id])


@dataclass(frozen=True)
class FlagImpact:
    """A flag, the calculation days that it can hold, and how far its fault would move the level."""

    flag: Flag
    days: tuple[Day, ...]
    size_bp: float
    review: Day | None = None
    """The review whose data it is in, if it is not a member's."""


def ids_of_flags(market: Market) -> dict[str, frozenset[str]]:
    """Gives every id of each flag that `keep_ids` was told of, by the one id that its row of `exceptions` has."""
    return market.shared("ids of flags", dict)


def keep_ids(flags: Iterable[Flag], market: Market) -> list[Flag]:
    """Keeps the ids of some flags that were found in a market, and passes the flags on."""
    flags = list(flags)
    ids_of_flags(market).update({flag.id: flag.known_ids for flag in flags})
    return flags


def note_flags(flags: Iterable[Flag], exception_log: ExceptionLog) -> ExceptionLog:
    """Adds flags to a step's exceptions."""
    for flag in flags:
        exception_log.add(flag.day, flag.security_id, flag.kind, flag.detail, flag.id)
    return exception_log
