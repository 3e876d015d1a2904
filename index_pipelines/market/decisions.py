"""What a committee decided about one index: its `overrides` and `disruptions`."""

from collections.abc import Set
from dataclasses import dataclass
from enum import StrEnum

import numpy as np
import pandas as pd

from index_pipelines.errors import DataError
from index_pipelines.market.arrays import LATEST, Day, as_day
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


@dataclass(frozen=True)
class Decision:
    """One decision, from `start` through `end`. `security` is -1 for one about the whole index."""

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

    def holds(self, day: Day) -> bool:
        return bool(self.start <= day <= self.end)

    def accepts(self, flag_ids: Set[str], *days: Day) -> bool:
        """Whether it accepts a flag: by one of its ids if it names any, and otherwise by its day."""
        return not flag_ids.isdisjoint(self.flags.split()) if self.flags else any(map(self.holds, days))

    def __str__(self) -> str:
        return f"{self.action}, by {self.author}: {self.reason}"


def decisions_for(market: Market, index_id: str) -> tuple[Decision, ...]:
    """The decisions that are not cancelled, oldest first."""

    def read() -> tuple[Decision, ...]:
        decisions = []
        for name in ("overrides", "disruptions"):
            if (table := market.table(name)).empty:
                continue
            for row in table[(table["index_id"] == index_id) & (table["status"] != "cancelled")].to_dict("records"):
                terms = {
                    term: row[term] for term in ("price", "index_shares", "weight", "flags") if pd.notna(row.get(term))
                }
                if "security_id" in row:
                    terms["security"] = _position(market, row["security_id"])
                period = as_day(row["valid_from"]), LATEST if pd.isna(row["valid_to"]) else as_day(row["valid_to"])
                decisions.append(Decision(DecisionKind(row["action"]), *period, row["reason"], row["author"], **terms))
        return tuple(sorted(decisions, key=lambda decision: (int(decision.start.astype(np.int64)), decision.security)))

    return market.shared(("decisions", index_id), read)


def _position(market: Market, security_id: str) -> int:
    position = int(market.securities.positions(pd.Series([security_id]))[0])
    if position < 0:
        raise DataError(f"an override names {security_id}, which securities does not. Load it, or cancel the override.")
    return position
