"""Corporate actions as one index sees them, dated, ordered and in the quote currency."""

from dataclasses import dataclass

import numpy as np

from index_pipelines.market.arrays import Days, Floats, Ints, Mask, Objects
from index_pipelines.market.events import Columns
from index_pipelines.market.kinds import Action


@dataclass(frozen=True, eq=False)
class IndexEvents(Columns):
    """Events in the order that they apply. Money is per share, in the currency of the previous close."""

    security: Ints
    ex_date: Days
    """As loaded."""
    date: Days
    """When the index takes it: for a leaver, its first day out."""
    action: Ints
    kind: Objects
    event_id: Objects
    ratio: Floats
    amount: Floats
    price: Floats
    """To subscribe or tender at. For a leaver, what replaces its last close, or NaN."""
    other: Ints
    other_price: Floats
    joins: Mask
    """Whether the other security enters the index if it is not a member."""
    taxable: Mask
    announced_date: Days
    later_splits: Floats
    """What one share becomes in the splits that follow on the same day."""
    problem: Objects
    """Why the event cannot be applied. It matters only if the index holds the security."""
    assumed: Objects
    """What was assumed to apply it, for `exceptions`."""

    @property
    def leaves(self) -> Mask:
        """The events that take their security out."""
        leaves: Mask = (self.action == Action.MERGER) | (self.action == Action.REMOVAL)
        return leaves

    @property
    def amount_in_price_variant(self) -> Floats:
        """The cash per share that the price variant takes from each event: all but ordinary dividends."""
        return np.where(self.action == Action.ORDINARY_DIVIDEND, 0.0, self.amount)

    def prices_after(self, before: Floats, amount: Floats, rows: Ints) -> Floats:
        """The theoretical price after each of some events.

        A distribution comes off the price. Rights give (P + R*price) / (1 + R) if they are in the money,
        and a buy-back gives (P - R*price) / (1 - R).
        """
        action, ratio, price = self.action[rows], self.ratio[rows], self.price[rows]
        if (action <= Action.SPECIAL_DIVIDEND).all():
            return before - amount
        with np.errstate(all="ignore"):
            return np.select(
                [
                    action <= Action.SPECIAL_DIVIDEND,
                    action == Action.SPIN_OFF,
                    (action == Action.RIGHTS) & (price < before),
                    action == Action.BUYBACK,
                    action == Action.SPLIT,
                    action == Action.REDENOMINATION,
                ],
                [
                    before - amount,
                    before - ratio * self.other_price[rows] - amount,
                    (before + ratio * price) / (1 + ratio),
                    (before - ratio * price) / (1 - ratio),
                    before / ratio,
                    before * ratio,
                ],
                default=before,
            )

    def opening_price(self, row: int, target_price: float) -> float:
        """What a joining security is worth. A new name defaults to the price that keeps the target's value."""
        stated = float(self.other_price[row])
        return (target_price - self.amount[row]) / self.ratio[row] if np.isnan(stated) else stated
