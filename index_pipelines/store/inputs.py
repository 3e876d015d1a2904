"""The inputs as they stood at one time."""

import datetime as dt
from functools import cached_property, partial

import pandas as pd

from index_pipelines.errors import DataError
from index_pipelines.market.arrays import DAY, EARLIEST, LATEST, Day, as_date, as_day
from index_pipelines.market.market import Market
from index_pipelines.market.prices import EarlierPrices
from index_pipelines.market.renaming import under_first_ids
from index_pipelines.store.loads import replaced_dividends
from index_pipelines.store.reader import version_at
from index_pipelines.store.warehouse import Warehouse

MARGIN = 45
"""The days of earlier prices to read. They cover a suspension that ends in an exit, and an event's earlier closes."""


class Inputs:
    """Every read is as of one commit, so a load in the middle of a run never reaches that run."""

    def __init__(self, warehouse: Warehouse, as_of: dt.datetime | None = None) -> None:
        self.warehouse = warehouse
        if as_of is None:
            with warehouse.reading() as reader:
                as_of = reader.last_commit()
        self.as_of: dt.datetime = as_of
        self._tables: dict[str, pd.DataFrame] = {}
        self._all_prices: pd.DataFrame | None = None
        self._market: Market | None = None
        self._tables_only: Market | None = None
        self._start = EARLIEST

    def market(self, start: Day = EARLIEST) -> Market:
        """The market with its prices from a day at the latest. It reads each table when that is first needed."""
        # Whole months, so that the indices of a run can share one.
        start = (
            start.astype("datetime64[M]").astype(DAY) if start > self.price_span[0] and not self._adjusted else EARLIEST
        )
        if self._market is None or start < self._start:
            earlier = partial(self._earlier_prices, start) if start > EARLIEST else None
            self._start, self._market = start, Market(partial(self._read, start), earlier)
        return self._market

    def tables_only(self) -> Market:
        """A market for questions that need no prices, and can be asked before there are any."""
        self._tables_only = self._tables_only or Market(partial(self._read, LATEST))
        return self._tables_only

    def at(self, as_of: dt.datetime) -> Market:
        """The whole market as it stood at another time."""
        return (self if as_of == self.as_of else Inputs(self.warehouse, as_of)).market()

    def loaded_since(self, table: str, since: dt.datetime) -> tuple[int, pd.DataFrame]:
        """How many rows a table has, and those of them that were loaded after a time."""
        with self.warehouse.reading() as reader:
            count = reader.value(f"SELECT count(*) FROM history.{table} WHERE {version_at(self.as_of)}")
            rows = reader.frame(reader.select(table, self.as_of, "recorded_at > ?"), since)
        # After a first load these are all the prices, which the run is about to need.
        if table == "prices" and len(rows) == count:
            self._all_prices = rows
        return count, rows

    def _read(self, start: Day, table: str) -> pd.DataFrame:
        if table in self._tables:
            return self._tables[table]
        if table == "prices" and start == EARLIEST and self._all_prices is not None:
            rows, self._all_prices = self._all_prices, None
            return rows
        if table == "prices":
            unused = ["adjusted_for", "adjusted_through"] * (not self._adjusted) + ["currency"] * (not self._stated)
            with self.warehouse.reading() as reader:
                columns = ", ".join(name for name in reader.column_types(table) if name not in unused)
                sql = f"SELECT {columns} FROM ({reader.select(table, self.as_of, 'date >= ?')})"
                return reader.frame(sql, as_date(start))
        with self.warehouse.reading() as reader:
            rows = reader.table(table, as_of=self.as_of)
            if table == "corporate_actions" and (
                replaced := {own[0]: own[1] for own in reader.rows(replaced_dividends(self.as_of))}
            ):
                rows["replaced_amount"] = rows["event_id"].map(replaced)
            return self._tables.setdefault(table, rows)

    @cached_property
    def _adjusted(self) -> bool:
        """Whether any close is a vendor's adjusted one. Those can be undone only with their whole history."""
        return self._any_close_has("adjusted_for")

    @cached_property
    def _stated(self) -> bool:
        """Whether any close states its currency."""
        return self._any_close_has("currency")

    def _any_close_has(self, column: str) -> bool:
        with self.warehouse.reading() as reader:
            return bool(
                reader.rows(f"FROM history.prices WHERE {column} IS NOT NULL AND {version_at(self.as_of)} LIMIT 1")
            )

    def _earlier_prices(self, start: Day) -> EarlierPrices:
        """Those of a security with several ids are read whole, to be joined as later ones are."""
        identifiers, earlier = (
            self.tables_only().identifiers,
            f"history.prices WHERE {version_at(self.as_of)} AND date < ?",
        )
        summary = (
            "SELECT security_id, min(date) AS first_date, max(date) AS last_date, arg_max(close, date) AS last_close, "
            "count(*) AS close_count" + ", arg_max_null(currency, date) AS currency" * self._stated
        )
        with self.warehouse.reading() as reader:
            rows = reader.frame(f"{summary} FROM {earlier} GROUP BY ALL", as_date(start))
            if identifiers:
                sql = f"SELECT date, security_id, close, currency FROM {earlier} AND security_id IN ?"
                joined = under_first_ids(
                    "prices", reader.frame(sql, as_date(start), list(identifiers.first)), identifiers
                )
                reader.connection.register("joined", joined)
                own = reader.frame(f"{summary} FROM joined GROUP BY ALL")
                rows = pd.concat([rows[~rows["security_id"].isin(identifiers.first)], own], ignore_index=True)
        return EarlierPrices(start, rows)

    @cached_property
    def price_span(self) -> tuple[Day, Day]:
        """The first and last dates with prices."""
        with self.warehouse.reading() as reader:
            [(first, last)] = reader.rows(
                f"SELECT min(date), max(date) FROM history.prices WHERE {version_at(self.as_of)}"
            )
        if first is None:
            raise DataError(
                "no prices are loaded. Load them with `index-pipelines load`, or try `index-pipelines demo`."
            )
        return as_day(first), as_day(last)

    @cached_property
    def series_ends(self) -> dict[str, Day]:
        """The last date of each series in `index_levels`."""
        with self.warehouse.reading() as reader:
            sql = f"SELECT index_id, max(date) FROM history.index_levels WHERE {version_at(self.as_of)} GROUP BY ALL"
            return {name: as_day(last) for name, last in reader.rows(sql)}

    @cached_property
    def last_day(self) -> Day:
        """The last date with prices, or with a level of a series."""
        try:
            return max([self.price_span[1], *self.series_ends.values()])
        except DataError:
            if not self.series_ends:
                raise
            return max(self.series_ends.values())
