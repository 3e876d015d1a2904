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
        """Each security's shares on a day, from the count known then or on an earlier day; NaN if there is none."""
        return self._scaled(self._outstanding, securities, day, known_on)

    def every_row(self) -> tuple[Ints, Days]:
        """The security and date of each count."""
        return self._securities, self._dates

    def unlisted(self, securities: Ints, day: Day) -> Floats:
        """The unlisted shares in each security's latest row; NaN if that has none."""
        return self._scaled(self._unlisted, securities, day)

    def dated(self, securities: Ints, day: Days | Day) -> Days:
        """The date of each security's latest row; EARLIEST if it has none."""
        return pick(self._dates, self._as_of.rows(securities, day), EARLIEST)

    def free_float(self, securities: Ints, day: Day) -> Floats:
        """Each security's last known free float; NaN if none is known by then."""
        return pick(self._free_float, self._as_of.rows(securities, day), np.nan)

    def _scaled(self, counts: Floats, securities: Ints, day: Days | Day, known_on: Days | None = None) -> Floats:
        rows = self._as_of.rows(securities, day if known_on is None else known_on)
        since = self.splits_to(securities, day) / self.splits_to(securities, pick(self._dates, rows, EARLIEST))
        scaled: Floats = pick(counts, rows, np.nan) * since
        return scaled

    def splits_to(self, securities: Ints, days: Days | Day) -> Floats:
        """What one of each security's first shares has become by a day."""
        return pick(self._split_product, self._split_as_of.rows(securities, days), 1.0)
