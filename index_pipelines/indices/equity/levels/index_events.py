"""Corporate actions as one index sees them: dated, ordered and in the quote currency."""

from dataclasses import dataclass

import numpy as np

from index_pipelines.market.arrays import Days, Floats, Ints, Mask, Objects
from index_pipelines.market.events import Columns
from index_pipelines.market.kinds import Action


@dataclass(frozen=True, eq=False)
class IndexEvents(Columns):
    """An index's events, in the order that they apply. Money is per share, in the currency of the previous close."""

    security: Ints
    ex_date: Days
    """The ex-date as it was loaded."""
    date: Days
    """The day on which the index applies the event. For a leaver, this is its first day out of the index."""
    action: Ints
    kind: Objects
    event_id: Objects
    ratio: Floats
    """The new shares for each old share. For a bonus issue or a stock dividend, what one share becomes."""
    amount: Floats
    price: Floats
    """The price to subscribe or tender at. For a leaver, the price that replaces its last close, or NaN."""
    other: Ints
    """The other security of the event, which is a spun-off child or an acquirer, or -1."""
    other_price: Floats
    joins: Mask
    """Whether the other security enters the index if it is not a member."""
    taxable: Mask
    announced_date: Days
    later_splits: Floats
    """What one share becomes in the splits that follow on the same day."""
    problem: Objects
    """Why the event cannot be applied, or None. A problem matters only if the index holds the security."""
    assumed: Objects
    """What was assumed in order to apply the event, as a text for `exceptions`, or None."""

    @property
    def leaves(self) -> Mask:
        """Says which events take their security out of the index."""
        leaves: Mask = (self.action == Action.MERGER) | (self.action == Action.REMOVAL)
        return leaves

    @property
    def amount_in_price_variant(self) -> Floats:
        """Returns the cash per share that the price variant takes from each event: all but ordinary dividends."""
        return np.where(self.action == Action.ORDINARY_DIVIDEND, 0.0, self.amount)

    def prices_after(self, before: Floats, amount: Floats, rows: Ints) -> Floats:
        """Returns the theoretical price after each of the events in `rows`.

        `before` and `amount` have one entry for each of those rows. A distribution comes off the price. With P the
        price before and R the ratio, rights give (P + R*price) / (1 + R) if they are in the money, and a buy-back gives
        (P - R*price) / (1 - R).
        """
        action = self.action[rows]
        ratio = self.ratio[rows]
        price = self.price[rows]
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
        """Returns the price at which an event's other security joins the index.

        This is the event's `other_price`. If a merger states none, it is the price that keeps the target's value: a
        target at 50 that gets 10 in cash and 2 new shares gives (50 - 10) / 2 = 20.
        """
        stated_price = float(self.other_price[row])
        return (target_price - self.amount[row]) / self.ratio[row] if np.isnan(stated_price) else stated_price
