"""Flags. A flag is one suspicion about the data: a finding of a data check, with the values that were found."""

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
    """The part of an index's results that is wrong if the flagged data is wrong."""

    RETURNS = auto()
    TOTAL_RETURNS = auto()
    WEIGHTS = auto()


@dataclass(frozen=True)
class Flag:
    """One suspicion that a data check has raised about a security, a currency or a whole index on one day."""

    day: Day
    security_id: str | None
    finding: Finding
    facts: Mapping[str, object]
    """The values that were found, by name. They are part of the id, so accepting a flag accepts no other value."""
    error: float = 0.0
    """Roughly how wrong the day's return of the security or currency is, if the suspicion is right.

    If only weights are affected, this is the change in a share count instead.
    """
    currency: str | None = None
    """The currency of a flagged exchange rate. The flag concerns whatever is quoted or published in it."""
    affects: Affects = Affects.RETURNS
    first_day: Day | None = None
    """An earlier day whose data is as likely to be the wrong value as that of `day`."""

    @property
    def kind(self) -> str:
        return self.finding.kind

    @property
    def detail(self) -> str:
        """Returns the sentence that an operator reads."""
        return WORDING[self.finding].format_map(self.facts)

    @cached_property
    def id(self) -> str:
        """Returns a hash of the flag's security, finding and facts, which does not depend on the flag's wording."""
        # Ten digits leave out the last bits of a float, which can differ between machines.
        facts = [
            f"{name}={value:.10g}" if isinstance(value, float) else f"{name}={value}"
            for name, value in sorted(self.facts.items())
        ]
        identity = "\n".join([self.security_id or "", self.finding.value, *facts])
        return hashlib.sha256(identity.encode()).hexdigest()[:8]

    @cached_property
    def known_ids(self) -> frozenset[str]:
        """Returns every id that a stored acceptance, hold or exception can have for this flag."""
        former_id = former_flag_id(self.security_id, self.finding, self.facts)
        return frozenset([self.id, former_id or self.id])


@dataclass(frozen=True)
class FlagImpact:
    """A flag, the calculation days that it can hold, and how far the suspected error would move the level."""

    flag: Flag
    days: tuple[Day, ...]
    size_bp: float
    review: Day | None = None
    """The implementation date of the review whose data is flagged, unless the flag is on a member's data."""


def ids_of_flags(market: Market) -> dict[str, frozenset[str]]:
    """Maps the id that a flag has in `exceptions` to all its known ids, for the flags given to `keep_ids`."""
    return market.shared("ids of flags", dict)


def keep_ids(flags: Iterable[Flag], market: Market) -> list[Flag]:
    """Records the known ids of some flags with the market that they were found in, and returns the flags."""
    flags = list(flags)
    ids_of_flags(market).update({flag.id: flag.known_ids for flag in flags})
    return flags


def note_flags(flags: Iterable[Flag], exception_log: ExceptionLog) -> ExceptionLog:
    """Adds flags to a step's exception log, and returns that log."""
    for flag in flags:
        exception_log.add(flag.day, flag.security_id, flag.kind, flag.detail, flag.id)
    return exception_log
