"""What a committee decided about one index: its `overrides` and `disruptions`."""

import re
from collections.abc import Hashable, Set
from dataclasses import dataclass
from enum import StrEnum
from typing import Any

import numpy as np
import pandas as pd

from index_pipelines.errors import DataError
from index_pipelines.market.arrays import LATEST, Day, as_day
from index_pipelines.market.calendars import Calendar
from index_pipelines.market.market import Market


class DecisionKind(StrEnum):
    """The `action` of a row of `overrides` or `disruptions`."""

    INCLUDE = "include"
    EXCLUDE = "exclude"
    ADD = "add"
    REMOVE = "remove"
    KEEP = "keep"
    SET_PRICE = "set_price"
    CLOSE_MARKET = "close_market"
    OPEN_MARKET = "open_market"
    SUSPEND_PUBLICATION = "suspend_publication"
    ACCEPT_FLAGS = "accept_flags"
    DEFER_ROLL = "defer_roll"


@dataclass(frozen=True)
class Decision:
    """One override or disruption, in force from `start` through `end`.

    `security` is the security's position, or -1 if the decision is about the whole index or about a futures `contract`,
    such as `KC 2024-03`.
    """

    action: DecisionKind
    start: Day
    end: Day
    reason: str
    author: str
    security: int = -1
    price: float | None = None
    index_shares: float | None = None
    weight: float | None = None
    flags: str | None = None
    contract: str | None = None

    def in_force_on(self, day: Day) -> bool:
        """Says whether the decision is in force on a day."""
        return bool(self.start <= day <= self.end)

    def accepts(self, flag_ids: Set[str], *days: Day) -> bool:
        """Says whether the decision accepts a flag that has the ids `flag_ids` and concerns `days`.

        A decision that names flags accepts only those. One that names none accepts any flag on a day that it covers.
        """
        if self.flags:
            return not flag_ids.isdisjoint(self.flags.split())
        return any(self.in_force_on(day) for day in days)

    def __str__(self) -> str:
        return f"{self.action}, by {self.author}: {self.reason}"


def decisions_for(market: Market, index_id: str) -> tuple[Decision, ...]:
    """Returns an index's overrides and disruptions that are not cancelled, in order of their first day."""

    def read() -> tuple[Decision, ...]:
        decisions = []
        for name in ("overrides", "disruptions"):
            table = market.table(name)
            if table.empty:
                continue
            rows = table[(table["index_id"] == index_id) & (table["status"] != "cancelled")]
            decisions += [_decision_from(row, market) for row in rows.to_dict("records")]
        return tuple(sorted(decisions, key=lambda decision: (int(decision.start.astype(np.int64)), decision.security)))

    return market.shared(("decisions", index_id), read)


def with_decided_sessions(calendar: Calendar, changes: tuple[Decision, ...]) -> Calendar:
    """Returns a calendar with the sessions that `open_market` adds, and without those that `close_market` removes.

    Closures are applied last, so that they can be the holidays of a span that was added.
    """
    openings = [change for change in changes if change.action == DecisionKind.OPEN_MARKET]
    for opening in sorted(openings, key=lambda change: change.start):
        calendar = calendar.opened(opening.start, opening.end)
    closures = [change for change in changes if change.action == DecisionKind.CLOSE_MARKET]
    closed_days = [np.arange(closure.start, min(closure.end, calendar.last) + 1) for closure in closures]
    no_days = calendar.sessions[:0]
    return calendar.without(np.concatenate([no_days, *closed_days]))


def _decision_from(row: dict[Hashable, Any], market: Market) -> Decision:
    """Converts a row of `overrides` or `disruptions` to a decision. A row with no `valid_to` never ends."""
    terms = {term: row[term] for term in ("price", "index_shares", "weight", "flags") if pd.notna(row.get(term))}
    if "security_id" in row:
        terms |= _subject_of(row, market)
    start = as_day(row["valid_from"])
    end = LATEST if pd.isna(row["valid_to"]) else as_day(row["valid_to"])
    return Decision(DecisionKind(row["action"]), start, end, row["reason"], row["author"], **terms)


def _subject_of(override: dict[Hashable, Any], market: Market) -> dict[str, Any]:
    """Returns the field of a decision that says what an override is about: a security, or a futures contract."""
    name = override["security_id"]
    position = int(market.securities.positions(pd.Series([name]))[0])
    if position >= 0:
        return {"security": position}
    sets_price = override["action"] == DecisionKind.SET_PRICE
    if sets_price and re.fullmatch(r".+ \d{4}-\d\d", name):
        return {"contract": name}
    hint = " Name a futures contract by its root and its month, as in KC 2024-03." if sets_price else ""
    raise DataError(f"an override names {name}, which is not in securities. Load it, or cancel the override.{hint}")
