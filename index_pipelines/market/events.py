"""Confirmed corporate actions, as they were loaded."""

from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np
import pandas as pd

from index_pipelines.market.arrays import Days, Floats, Ints, Mask, Objects, as_days, as_objects
from index_pipelines.market.kinds import ACTIONS, EXTRA_SHARE_KINDS, FROM_PRICES, UNTAXED_KINDS, Action
from index_pipelines.market.securities import Securities


@dataclass(frozen=True, eq=False)
class Columns:
    """A table that is held as arrays of one length, which is far cheaper to slice than a DataFrame."""

    def __len__(self) -> int:
        return len(getattr(self, fields(self)[0].name))

    def take(self, rows: Ints | Mask) -> Self:
        """Returns a copy with only these rows."""
        # A mask would be searched again for each column.
        rows = np.flatnonzero(rows) if np.asarray(rows).dtype == bool else rows
        return replace(self, **{field.name: getattr(self, field.name)[rows] for field in fields(self)})


@dataclass(frozen=True, eq=False)
class Events(Columns):
    """Corporate actions, as arrays with one entry for each event."""

    security: Ints
    ex_date: Days
    action: Ints
    kind: Objects
    event_id: Objects
    ratio: Floats
    """`new_shares` over `old_shares`. For a bonus issue or a stock dividend, it is one more: what one share becomes."""
    amount: Floats
    price: Floats
    other: Ints
    """The position of `other_security_id`, such as an acquirer or a spun-off company, or -1."""
    other_id: Objects
    other_price: Floats
    currency: Objects
    taxable: Mask
    new_basis: Mask
    """Whether the event's terms are for each share after a split on the same day, and not before it."""
    pay_date: Days
    announced_date: Days


def read_events(rows: pd.DataFrame, securities: Securities) -> Events:
    """Returns the events in some rows of `corporate_actions`, except those cancelled or of an unknown security."""
    kind_codes, kinds = pd.factorize(rows["kind"])
    gives_extra_shares = np.isin(kinds, EXTRA_SHARE_KINDS)[kind_codes]
    old_shares = rows["old_shares"].to_numpy()
    events = Events(
        security=securities.positions(rows["security_id"]),
        ex_date=as_days(rows["ex_date"]),
        action=np.array([ACTIONS[kind] for kind in kinds], dtype=np.intp)[kind_codes],
        kind=np.asarray(kinds, dtype=object)[kind_codes],
        event_id=as_objects(rows["event_id"]),
        ratio=(rows["new_shares"].to_numpy() + np.where(gives_extra_shares, old_shares, 0)) / old_shares,
        amount=np.nan_to_num(rows["amount"].to_numpy()),
        price=rows["price"].to_numpy(),
        other=securities.positions(rows["other_security_id"]),
        other_id=as_objects(rows["other_security_id"]),
        other_price=rows["other_price"].to_numpy(),
        currency=as_objects(rows["currency"]),
        taxable=rows["taxable"].to_numpy(dtype=bool, na_value=True) & ~np.isin(kinds, UNTAXED_KINDS)[kind_codes],
        new_basis=(rows["amount_basis"] == "new").to_numpy(),
        pay_date=as_days(rows["pay_date"]),
        announced_date=as_days(rows["announced_date"]),
    )
    applies = (rows["status"] != "cancelled").to_numpy() & (events.security >= 0)
    is_from_prices = rows["event_id"].str.endswith(FROM_PRICES).to_numpy()
    if is_from_prices.any():
        # An event that was read from a price history gives way to the user's own event of that day. A vendor's
        # dividend column holds special dividends too, so both kinds of dividend count as one here.
        action_group = np.maximum(events.action, Action.SPECIAL_DIVIDEND)
        keys = pd.MultiIndex.from_arrays([events.security, events.ex_date, action_group])
        applies &= ~(is_from_prices & keys.isin(keys[~is_from_prices]))
    return events.take(applies)
