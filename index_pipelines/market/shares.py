"""Share counts and free floats as known on a day."""

import numpy as np
import pandas as pd

from index_pipelines.market.arrays import EARLIEST, AsOf, Day, Days, Floats, Ints, as_days, pick
from index_pipelines.market.events import Events
from index_pipelines.market.kinds import Action
from index_pipelines.market.securities import Securities


class Shares:
    """The `shares` table. A count dated before a split is scaled by that split."""

    def __init__(self, rows: pd.DataFrame, securities: Securities, events: Events) -> None:
        rows = rows.assign(security=securities.positions(rows["security_id"])).sort_values(["security", "date"])
        self._dates = as_days(rows["date"])
        self._securities: Ints = rows["security"].to_numpy()
        self._as_of = AsOf(self._securities, self._dates)
        self._outstanding = rows["shares_outstanding"].to_numpy()
        self._free_float = rows.groupby("security")["free_float"].ffill().to_numpy()

        self._unlisted = rows["unlisted_shares"].to_numpy()
        self.first_float: Floats = rows.groupby("security")["free_float"].first().reindex(securities.all).to_numpy()
        """Each security's earliest free float, whenever that became known."""

        splits = events.take(events.action == Action.SPLIT)
        splits = splits.take(np.lexsort((splits.ratio, splits.ex_date, splits.security)))
        self._split_as_of = AsOf(splits.security, splits.ex_date)
        self._split_product = pd.Series(splits.ratio).groupby(splits.security).cumprod().to_numpy()

    def outstanding(self, securities: Ints, day: Days | Day, known_on: Days | None = None) -> Floats:
        """Returns each security's shares outstanding on a day, or NaN if it has no count.

        The count is the latest one by that day, or by the earlier day `known_on` if that is given.
        """
        return self._scaled_for_splits(self._outstanding, securities, day, known_on)

    def every_row(self) -> tuple[Ints, Days]:
        """Returns the security and the date of every row of the table."""
        return self._securities, self._dates

    def unlisted(self, securities: Ints, day: Day) -> Floats:
        """Returns the unlisted shares in each security's latest row, or NaN if that row has none."""
        return self._scaled_for_splits(self._unlisted, securities, day)

    def dated(self, securities: Ints, day: Days | Day) -> Days:
        """Returns the date of each security's latest row, or EARLIEST if it has none."""
        return pick(self._dates, self._as_of.rows(securities, day), EARLIEST)

    def free_float(self, securities: Ints, day: Day) -> Floats:
        """Returns each security's last known free float, or NaN if none is known by that day."""
        return pick(self._free_float, self._as_of.rows(securities, day), np.nan)

    def _scaled_for_splits(
        self, counts: Floats, securities: Ints, day: Days | Day, known_on: Days | None = None
    ) -> Floats:
        """Returns each security's entry of `counts`, scaled by the splits between the count's date and `day`."""
        rows = self._as_of.rows(securities, day if known_on is None else known_on)
        count_dates = pick(self._dates, rows, EARLIEST)
        split_factor = self.splits_to(securities, day) / self.splits_to(securities, count_dates)
        scaled: Floats = pick(counts, rows, np.nan) * split_factor
        return scaled

    def splits_to(self, securities: Ints, days: Days | Day) -> Floats:
        """Returns how many shares one original share of each security has become by a day, through splits."""
        return pick(self._split_product, self._split_as_of.rows(securities, days), 1.0)
