"""Homes on generated markets, driven through the command line as a user would."""

import shutil
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from benchmarks.market import INDUSTRIES, Generated
from benchmarks.measure import PRODUCT, BenchmarkError, Run, timed

_RULES = """
id = "{id}"
currency = "USD"
calendar = "weekdays"
base_date = {base_date}
base_value = 1000
variants = ["price", "gross", "net"]
treatment = "ice"

[schedule]
reconstitution_months = [3, 6, 9, 12]

[selection]
count = {count}

[caps.stock]
limit = 0.05
"""


@dataclass(frozen=True)
class Desk:
    """A generated market's files, some rulebooks, and a home for them."""

    folder: Path
    market: Generated
    ids: Sequence[str]
    product: Sequence[str] = PRODUCT
    home_name: str = "home"

    @classmethod
    def with_one_index(cls, folder: Path, names: int, days: int, nights: int = 0) -> "Desk":
        """Sets up one index of all the securities, weighted by capped market cap."""
        desk = cls(folder, Generated.on_weekdays(names, days), ["all"])
        desk.market.write(folder, nights)
        desk.write_rulebook("all", names)
        return desk

    @classmethod
    def with_many_indices(cls, folder: Path, indices: int, nights: int) -> "Desk":
        """Sets up indices on a market of 3,000 securities with a year of history.

        Each index leaves out one industry, and holds the largest 50 to 1,000 of the rest.
        """
        desk = cls(folder, Generated.on_weekdays(3000, 260), [f"index-{number:03}" for number in range(indices)])
        desk.market.write(folder, nights)
        for number, index_id in enumerate(desk.ids):
            screen = f'[screens.industry]\nmeasure = "industry"\nnone_of = ["Industry {number % INDUSTRIES}"]\n'
            desk.write_rulebook(index_id, 50 + 950 * number // (indices - 1), screen)
        return desk

    def write_rulebook(self, index_id: str, count: int, more: str = "", *, first: str = "") -> None:
        """Writes the usual rules for `count` members, with `more` tables after them and some fields `first`."""
        rules = _RULES.format(id=index_id, base_date=self.market.days[0].date(), count=count)
        (self.folder / f"{index_id}.toml").write_text(first + rules + more, encoding="utf-8")

    @property
    def home(self) -> Path:
        return self.folder / self.home_name

    def command(self, *words: str | Path) -> Run:
        return timed(*self.product, *words, "--home", self.home)

    def write_trades(self, count: int) -> Path:
        """Writes a day of trades within 1% of the last closes, and returns the file's path."""
        random = np.random.default_rng(4)
        closes = self.market.closes.iloc[-1]
        seconds = np.sort(random.integers(9 * 3600, 17 * 3600, count))
        traded = random.integers(len(closes), size=count)
        prices = closes.to_numpy()[traded] * random.uniform(0.99, 1.01, count)
        trades = zip(seconds.tolist(), closes.index[traded], prices.tolist(), strict=True)
        lines = (f"{s // 3600:02}:{s // 60 % 60:02}:{s % 60:02},{name},{price:.2f}\n" for s, name, price in trades)
        (self.folder / "trades.csv").write_text("time,security_id,price\n" + "".join(lines), encoding="utf-8")
        return self.folder / "trades.csv"

    def history(self) -> Run:
        """Loads the history into a new home, and runs every index."""
        shutil.rmtree(self.home, ignore_errors=True)
        rulebooks = [self.folder / f"{index_id}.toml" for index_id in self.ids]
        run = self.command("load", self.folder / "history") + self.command("run", *rulebooks)
        self._finish_factsheets()
        return run

    def _finish_factsheets(self) -> None:
        """Waits for the factsheets that a large run leaves to a background process, which would slow the next run."""
        # An earlier commit may lack the option.
        if self.product == PRODUCT:
            self.command("report", "--changed")

    def nights(self, *options: str) -> Iterator[Run]:
        """Loads and runs each of the remaining days."""
        folders = sorted(self.folder.glob("night-*"))
        for folder, day in zip(folders, self.market.days[-len(folders) :], strict=True):
            if not (self.home / "published" / self.ids[-1] / f"{day:%Y-%m-%d}").exists():
                run = self.command("load", folder) + self.command("run", *options)
                if not all((self.home / "published" / index_id / f"{day:%Y-%m-%d}").exists() for index_id in self.ids):
                    raise BenchmarkError(f"not every index has client files for {day:%Y-%m-%d}.")
                self._finish_factsheets()
                yield run
