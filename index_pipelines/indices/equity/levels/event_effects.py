"""Works out what each event does to one share of the security that it concerns, for all events at once."""

from dataclasses import dataclass

import numpy as np

from index_pipelines.indices.equity.levels.index_events import IndexEvents
from index_pipelines.indices.equity.levels.index_market import IndexMarket
from index_pipelines.indices.equity.levels.rounding import rounded
from index_pipelines.market.arrays import Floats, Ints, Mask
from index_pipelines.market.kinds import Action


@dataclass(frozen=True)
class EventEffects:
    """The effect of each of an index's events in one variant. Each array has one entry for each event."""

    price_before: Floats
    price_after: Floats
    share_factor: Floats
    """The factor by which the event multiplies the index shares."""
    cash: Floats
    """The cash per share that is reinvested at the day's close."""


def event_rounds(index_events: IndexEvents, day: Ints) -> list[tuple[Ints, Ints]]:
    """Groups the events that follow another event of the same security and day into rounds.

    The first round has each security's second event of a day, the next round its third, and so on, so that a whole
    round can be priced at once. A round is a pair: the rows of its events, and the row of the event before each.
    """
    order = np.lexsort((index_events.security, day))
    follows_another = np.zeros(len(order), dtype=bool)
    follows_another[1:] = (np.diff(day[order]) == 0) & (np.diff(index_events.security[order]) == 0)
    position = np.arange(len(order))
    first_of_day = np.maximum.accumulate(np.where(follows_another, 0, position))
    events_before = position - first_of_day
    rounds = [np.flatnonzero(events_before == count) for count in range(1, events_before.max(initial=0) + 1)]
    return [(order[in_round], order[in_round - 1]) for in_round in rounds]


def price_chain(
    index_events: IndexEvents,
    rounds: list[tuple[Ints, Ints]],
    previous_close: Floats,
    amount: Floats,
    decimals: int | None = None,
) -> tuple[Floats, Floats]:
    """Returns the prices before and after each event.

    A security's second event of a day starts from the price that its first event left.
    """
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
    """Returns each event's effect under an index's treatment.

    `amount` is the cash per share that the variant takes: none, gross or net.
    """
    treatment = index_market.treatment
    settings = {
        Action.ORDINARY_DIVIDEND: treatment.ordinary_dividend,
        Action.SPECIAL_DIVIDEND: treatment.special_dividend,
        Action.SPIN_OFF: treatment.spin_off,
        Action.RIGHTS: treatment.rights,
        Action.BUYBACK: treatment.buyback,
        Action.SPLIT: treatment.split,
    }

    def treated_by(setting: str) -> Mask:
        """Says which events the treatment handles by a setting, such as `keep_value`."""
        return np.array([settings.get(action) == setting for action in Action])[index_events.action]

    at_close = treated_by("close")
    keeps_value = treated_by("keep_value")
    amount_off_price = np.where(at_close, 0.0, amount)
    before, after = price_chain(index_events, rounds, previous_close, amount_off_price, index_market.rounding.prices)
    price_changes = after != before
    # A dividend that the variant does not take must leave the shares alone, even if rounding moves the price.
    is_taken = (index_events.action > Action.SPECIAL_DIVIDEND) | (amount != 0)
    with np.errstate(all="ignore"):
        # The first condition that holds picks the factor in the same place of the second list.
        factor = np.select(
            [
                keeps_value & (index_events.action == Action.SPLIT),
                keeps_value & index_events.joins,
                keeps_value & price_changes & is_taken,
                treated_by("subscribe") & price_changes,
            ],
            [
                index_events.ratio,
                1 + amount / after,  # The other security joins the index, so only the cash is reinvested.
                before / after,
                1 + index_events.ratio,
            ],
            default=1.0,
        )
    # Where a split leaves the index shares alone, the index gets a dividend of that day per new share, not per old.
    splits = index_events.later_splits if treatment.split == "divisor" else 1.0
    cash = np.where(at_close, amount, 0.0) / splits
    return EventEffects(before, after, factor, cash)
