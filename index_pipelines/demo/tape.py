"""Generated closes and share counts, and corporate actions that show in them as real ones would.

`story.py` applies its events to a `Tape`, and `market.py` then reads the tables off it.
"""

from typing import Any

import numpy as np
import pandas as pd

from index_pipelines.market.arrays import Day, Days
from index_pipelines.market.calendars import calendar_for


class Tape:
    """Closes and share counts by weekday and security. Each event's method records it, and adjusts the later closes."""

    def __init__(self, rng: np.random.Generator, companies: pd.DataFrame, days: Days) -> None:
        self._rng = rng
        self._companies = companies
        self.days = days
        self._column = {security_id: column for column, security_id in enumerate(companies.index)}
        market_returns = rng.normal(0.0004, 0.008, (len(days), 1)) * companies["beta"].to_numpy()
        specific_returns = rng.standard_normal(market_returns.shape) * companies["volatility"].to_numpy()
        self.close = companies["price"].to_numpy() * np.exp(np.cumsum(market_returns + specific_returns, axis=0))
        self.shares = np.tile(companies["shares"].to_numpy(), (len(days), 1))
        self.trading = np.ones(market_returns.shape, dtype=bool)
        years = days[0].item().year, days[-1].item().year
        for mic in companies["mic"].unique():
            holidays = ~np.isin(days, calendar_for(mic, *years).sessions)
            self.trading[np.ix_(holidays, companies["mic"] == mic)] = False
        self.events: list[dict[str, Any]] = []
        self.share_news: list[tuple[int, int]] = []
        """The day and the security's column of each change of shares that gets a row in `shares`."""

    def _position(self, security_id: str, date: Day | str) -> tuple[int, int]:
        """Returns the row of the security's first trading day on or after a date, and the security's column."""
        day = int(self.days.searchsorted(Day(date)))
        column = self._column[security_id]
        return day + int(self.trading[day:, column].argmax()), column

    def _record(self, security_id: str, day: int, kind: str, **terms: Any) -> None:
        self.events.append({"security_id": security_id, "ex_date": self.days[day], "kind": kind, **terms})

    def pay(self, security_id: str, date: Day | str, part: float, kind: str = "cash_dividend") -> None:
        """Pays a dividend of the fraction `part` of the price, if the security trades then."""
        day = int(self.days.searchsorted(Day(date)))
        column = self._column[security_id]
        if day and self.trading[day - 1 : day + 1, column].all():
            self._record(security_id, day, kind, amount=round(self.close[day - 1, column] * part, 4))
            self.close[day:, column] *= 1 - part

    def split(self, security_id: str, date: str, new: int, old: int = 1) -> None:
        """Splits or consolidates a security, so that `old` shares become `new`."""
        day, column = self._position(security_id, date)
        self._record(security_id, day, "split" if new > old else "consolidation", new_shares=new, old_shares=old)
        self.close[day:, column] *= old / new
        self.shares[day:, column] *= new / old

    def offer_rights(self, security_id: str, date: str) -> None:
        """Offers one new share for every four, at 70% of the price."""
        day, column = self._position(security_id, date)
        price = round(self.close[day - 1, column] * 0.7, 2)
        self._record(security_id, day, "rights_issue", new_shares=1, old_shares=4, price=price)
        self.close[day:, column] *= (1 + 0.7 / 4) / 1.25
        self.issue(security_id, self.days[day + 5], 1.25)

    def issue(self, security_id: str, date: Day | str, factor: float) -> None:
        """Multiplies the share count by `factor`, in a change that is known on the day."""
        day, column = self._position(security_id, date)
        self.shares[day:, column] *= factor
        self.share_news.append((day, column))

    def list_on(self, security_id: str, date: Day | str) -> None:
        """Lists a security on a date, so that it has no earlier closes."""
        day, column = self._position(security_id, date)
        self.trading[:day, column] = False
        self.share_news.append((day, column))

    def spin_off(self, parent: str, date: str, child: str) -> None:
        """Spins off one new share for every two, worth a fifth of the parent in all."""
        day, column = self._position(parent, date)
        child_column = self._column[child]
        child_price = round(self.close[day - 1, column] * 0.4, 2)
        self._record(
            parent, day, "spin_off", new_shares=1, old_shares=2, other_security_id=child, other_price=child_price
        )
        self.close[day:, column] *= 0.8
        self.close[:, child_column] *= child_price / self.close[day - 1, child_column]
        self.shares[:, child_column] = self.shares[day, column] / 2
        self.list_on(child, self.days[day])

    def merge(self, target: str, date: str, acquirer: str | None = None) -> None:
        """Takes a company over at the market's price, for the acquirer's shares or else for cash."""
        day, column = self._position(target, date)
        price = self.close[day - 1, column]
        if acquirer is None:
            self._record(target, day, "takeover", amount=round(price, 2))
        else:
            acquirer_column = self._column[acquirer]
            ratio = round(price / self.close[day - 1, acquirer_column], 4)
            self._record(target, day, "merger", new_shares=ratio, old_shares=1, other_security_id=acquirer)
            self.issue(
                acquirer, self.days[day], 1 + ratio * self.shares[day, column] / self.shares[day, acquirer_column]
            )
        self.trading[day:, column] = False

    def fail(self, security_id: str, date: str) -> None:
        """Makes a company bankrupt, after a month in which its price slides."""
        day, column = self._position(security_id, date)
        self._record(security_id, day, "bankruptcy")
        self.close[day - 20 : day + 2, column] *= 0.9 ** np.arange(22)
        self.trading[day + 2 :, column] = False

    def suspend(self, security_id: str, date: str, until: str) -> None:
        """Halts trading in a security from `date`, and resumes it on `until`."""
        day, column = self._position(security_id, date)
        resumption_day, _ = self._position(security_id, until)
        self._record(security_id, day, "suspension")
        self._record(security_id, resumption_day, "resumption")
        self.trading[day:resumption_day, column] = False

    def prices(self) -> pd.DataFrame:
        """Returns the `prices` table."""
        day, column = np.nonzero(self.trading)
        volume = self.shares[day, column] * self._rng.uniform(0.002, 0.008, len(day))
        return pd.DataFrame(
            {
                "date": self.days.astype("datetime64[s]")[day],
                "security_id": pd.Categorical.from_codes(column, self._companies.index),
                "close": self.close[day, column].round(2).clip(0.01),
                "volume": volume.round(),
            }
        )

    def share_counts(self) -> pd.DataFrame:
        """Returns the `shares` table."""
        first_counts = {(0, column) for column in self._column.values()}
        day, column = np.array(sorted(first_counts.union(self.share_news))).T
        return pd.DataFrame(
            {
                "date": self.days[day],
                "security_id": self._companies.index[column],
                "shares_outstanding": self.shares[day, column].round(),
                "free_float": self._companies["free_float"].to_numpy()[column],
            }
        )
