"""Generated markets of any size: random walks, with quarterly dividends and the odd split."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

LAST_DAY = "2025-08-15"
TAX = 0.15
INDUSTRIES = 10


@dataclass(frozen=True)
class Generated:
    """A seeded market of `names` securities on some days. Without `events`, it has no dividends or splits."""

    names: int
    days: pd.DatetimeIndex
    events: bool = True

    @classmethod
    def on_weekdays(cls, names: int, days: int) -> "Generated":
        return cls(names, pd.bdate_range(end=LAST_DAY, periods=days))

    @cached_property
    def ids(self) -> list[str]:
        return [f"S{number:05}" for number in range(self.names)]

    @cached_property
    def splits(self) -> np.ndarray:
        """Marks, by day and security, where one share becomes two. That happens about once in ten years."""
        splits = np.random.default_rng(1).random((len(self.days), self.names)) < self.events / 2520
        splits[0] = False
        return splits

    @cached_property
    def closes(self) -> pd.DataFrame:
        """Returns the closes as quoted, with a column for each security."""
        random = np.random.default_rng(2)
        moves = random.normal(3e-4, 0.008, (len(self.days), 1)) + random.normal(0, 0.012, self.splits.shape)
        walks = np.exp(np.cumsum(moves - self.splits * np.log(2), axis=0)) * random.uniform(20, 200, self.names)
        return pd.DataFrame(walks, self.days.rename("date"), self.ids)

    @cached_property
    def dividends(self) -> np.ndarray:
        """Returns the cash for each share, by day and security. It is paid every 63 days, but not with a split."""
        due = (np.arange(len(self.days))[:, None] + np.arange(self.names)) % 63 == 0
        return np.where(due & ~self.splits & self.events, self.closes.shift().fillna(0) * 0.005, 0.0)

    @cached_property
    def quarters(self) -> pd.DatetimeIndex:
        """Returns the market's first day, and the first day of each later quarter."""
        return self.days[~self.days.to_period("Q").duplicated()]

    def securities(self) -> pd.DataFrame:
        industries = [f"Industry {number % INDUSTRIES}" for number in range(self.names)]
        return pd.DataFrame({"security_id": self.ids, "currency": "USD", "country": "US", "industry": industries})

    def prices(self) -> pd.DataFrame:
        """Returns the `prices` table, with a row for each close."""
        ids = pd.array(self.ids, dtype="str").take(np.tile(np.arange(self.names), len(self.days)))
        return pd.DataFrame(
            {"date": self.days.repeat(self.names), "security_id": ids, "close": self.closes.to_numpy().ravel()}
        )

    def corporate_actions(self) -> pd.DataFrame:
        def dated(happens: np.ndarray, **terms: object) -> pd.DataFrame:
            day, name = np.nonzero(happens)
            return pd.DataFrame({"security_id": np.array(self.ids)[name], "ex_date": self.days[day], **terms})

        paid = self.dividends > 0
        dividends = dated(paid, kind="cash_dividend", amount=self.dividends[paid])
        return pd.concat([dividends, dated(self.splits, kind="split", new_shares=2, old_shares=1)], ignore_index=True)

    def shares(self) -> pd.DataFrame:
        """Returns the `shares` table, with a count for each security in each quarter."""
        counts = np.random.default_rng(3).lognormal(18, 1, self.names) * 2.0 ** np.cumsum(self.splits, axis=0)
        table = pd.DataFrame(counts.round(), self.days.rename("date"), pd.Index(self.ids, name="security_id"))
        return table.loc[self.quarters].stack().rename("shares_outstanding").reset_index().assign(free_float=0.9)

    def write(self, folder: Path, nights: int = 0) -> None:
        """Writes `history/`, and a folder `night-N/` with the prices and events of each of the last few days."""
        tables = {"prices": self.prices(), "corporate_actions": self.corporate_actions()}
        periods = {f"night-{night + 1}": (day, day) for night, day in enumerate(self.days[len(self.days) - nights :])}
        for name, period in {"history": (self.days[0], self.days[-1 - nights]), **periods}.items():
            (folder / name).mkdir(parents=True)
            for table, rows in tables.items():
                dates = rows["date" if table == "prices" else "ex_date"]
                rows[dates.between(*period)].to_parquet(folder / name / f"{table}.parquet", index=False)
        for table, rows in {
            "securities": self.securities(),
            "shares": self.shares(),
            "withholding_tax": taxes(),
        }.items():
            rows.to_parquet(folder / "history" / f"{table}.parquet", index=False)


def taxes() -> pd.DataFrame:
    return pd.DataFrame({"country": ["US"], "rate": TAX})
