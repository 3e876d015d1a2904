"""What each event does to one share of its own security, worked out for all events at once."""

from dataclasses import dataclass

import numpy as np

from index_pipelines.indices.equity.levels.index_events import IndexEvents
from index_pipelines.indices.equity.levels.index_market import IndexMarket
from index_pipelines.indices.equity.levels.rounding import rounded
from index_pipelines.market.arrays import Floats, Ints, Mask
from index_pipelines.market.kinds import Action


@dataclass(frozen=True)
class EventEffects:
    """For each of an index's events, in one variant."""

    price_before: Floats
    price_after: Floats
    share_factor: Floats
    cash: Floats
    """Per share, reinvested at the day's close."""


def chains(index_events: IndexEvents, day: Ints) -> list[tuple[Ints, Ints]]:
    """Rounds of (events, the event before each on the same security and day), from the second event on."""
    order = np.lexsort((index_events.security, day))
    follows = np.zeros(len(order), dtype=bool)
    follows[1:] = (np.diff(day[order]) == 0) & (np.diff(index_events.security[order]) == 0)
    position = np.arange(len(order))
    depth = position - np.maximum.accumulate(np.where(follows, 0, position))
    rounds = [np.flatnonzero(depth == level) for level in range(1, depth.max(initial=0) + 1)]
    return [(order[at], order[at - 1]) for at in rounds]


def price_chain(
    index_events: IndexEvents,
    rounds: list[tuple[Ints, Ints]],
    previous_close: Floats,
    amount: Floats,
    decimals: int | None = None,
) -> tuple[Floats, Floats]:
    """Prices before and after each event. A security's second event of a day starts where its first ended."""
    before = previous_close.copy()
    after = rounded(index_events.prices_after(before, amount, np.arange(len(index_events))), decimals)
    for rows, earlier in rounds:
        before[rows] = after[earlier]
        after[rows] = rounded(index_events.prices_after(before[rows], amount[rows], rows), decimals)
    return before, after


def effects_of(
    index_events: IndexEvents,
    rounds: list[tuple[Ints, Ints]],
    previous_close: Floats,
    amount: Floats,
    index_market: IndexMarket,
) -> EventEffects:
    """Applies an index's treatment. `amount` is the cash that the variant takes: none, gross or net."""
    treatment = index_market.treatment
    settings = {
        Action.ORDINARY_DIVIDEND: treatment.ordinary_dividend,
        Action.SPECIAL_DIVIDEND: treatment.special_dividend,
        Action.SPIN_OFF: treatment.spin_off,
        Action.RIGHTS: treatment.rights,
        Action.BUYBACK: treatment.buyback,
        Action.SPLIT: treatment.split,
    }

    def under(setting: str) -> Mask:
        return np.array([settings.get(action) == setting for action in Action])[index_events.action]

    at_close, keeps_value = under("close"), under("keep_value")
    before, after = price_chain(
        index_events, rounds, previous_close, np.where(at_close, 0.0, amount), index_market.rounding.prices
    )
    with np.errstate(all="ignore"):
        factor = np.select(
            [
                keeps_value & (index_events.action == Action.SPLIT),
                keeps_value & index_events.joins,
                keeps_value & ((after != before) & ((index_events.action > Action.SPECIAL_DIVIDEND) | (amount != 0))),
                under("subscribe") & (after != before),
            ],
            [index_events.ratio, 1 + amount / after, before / after, 1 + index_events.ratio],
            default=1.0,
        )
    # Where a split leaves the index's shares alone, it keeps only that part of each old share's dividend.
    cash = np.where(at_close, amount, 0.0) / (index_events.later_splits if treatment.split == "divisor" else 1.0)
    return EventEffects(before, after, factor, cash)
