"""Reads the input tables as they were at one time, and makes a `Market` of them."""

import datetime as dt
from functools import cached_property, partial

import pandas as pd

from index_pipelines.errors import DataError
from index_pipelines.market.arrays import DAY, EARLIEST, LATEST, Day, as_date, as_day
from index_pipelines.market.market import Market
from index_pipelines.market.prices import EarlierPrices
from index_pipelines.market.renaming import under_first_ids
from index_pipelines.rulebook.strategy_model import DATED_INPUTS
from index_pipelines.store.loads import replaced_dividends
from index_pipelines.store.reader import version_at
from index_pipelines.store.warehouse import Warehouse

MARGIN = 45
"""The number of extra days of prices to read before the first day that a step calculates.

The margin covers a suspension that ends in an exit, and the closes before a corporate action.
"""


class Inputs:
    """Reads the input tables as of one commit, so that a load in the middle of a run never reaches that run."""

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
        """Returns a market whose prices start on `start` or earlier. Each table is read when it is first needed."""
        if start > self.price_span[0] and not self._has_adjusted_closes:
            # Prices are read from the start of a month, so that the indices of a run can share one market.
            start = start.astype("datetime64[M]").astype(DAY)
        else:
            start = EARLIEST
        if self._market is None or start < self._start:
            earlier_prices = partial(self._earlier_prices, start) if start > EARLIEST else None
            self._market = Market(partial(self._read, start), earlier_prices)
            self._start = start
        return self._market

    def tables_only(self) -> Market:
        """Returns a market without prices, for questions that need none and can be asked before any are loaded."""
        self._tables_only = self._tables_only or Market(partial(self._read, LATEST))
        return self._tables_only

    def at(self, as_of: dt.datetime) -> Market:
        """Returns the whole market as it was at another time."""
        return (self if as_of == self.as_of else Inputs(self.warehouse, as_of)).market()

    def loaded_since(self, table: str, since: dt.datetime) -> tuple[int, pd.DataFrame]:
        """Returns the number of rows in a table, and the rows that were loaded after a time."""
        with self.warehouse.reading() as reader:
            count = reader.value(f"SELECT count(*) FROM history.{table} WHERE {version_at(self.as_of)}")
            rows = reader.frame(reader.select(table, self.as_of, "recorded_at > ?"), since)
        # After a first load these are all the prices, which the run is about to need.
        if table == "prices" and len(rows) == count:
            self._all_prices = rows
        return count, rows

    def _read(self, start: Day, table: str) -> pd.DataFrame:
        """Returns an input table. Prices are read from `start`, and every other table is read whole and cached."""
        if table in self._tables:
            return self._tables[table]
        if table == "prices" and start == EARLIEST and self._all_prices is not None:
            # The rows are handed over once and then forgotten, so that their memory can be freed.
            rows = self._all_prices
            self._all_prices = None
            return rows
        if table == "prices":
            # Prices are by far the largest table, so the columns that are blank throughout are not read.
            unused = []
            if not self._has_adjusted_closes:
                unused += ["adjusted_for", "adjusted_through"]
            if not self._has_close_currencies:
                unused.append("currency")
            with self.warehouse.reading() as reader:
                columns = ", ".join(name for name in reader.column_types(table) if name not in unused)
                sql = f"SELECT {columns} FROM ({reader.select(table, self.as_of, 'date >= ?')})"
                return reader.frame(sql, as_date(start))
        with self.warehouse.reading() as reader:
            rows = reader.table(table, as_of=self.as_of)
            if table == "corporate_actions":
                replaced = reader.rows(replaced_dividends(self.as_of))
                old_amounts = {event_id: old_amount for event_id, old_amount, *_ in replaced}
                if old_amounts:
                    rows["replaced_amount"] = rows["event_id"].map(old_amounts)
            return self._tables.setdefault(table, rows)

    @cached_property
    def _has_adjusted_closes(self) -> bool:
        """Says whether any close is a vendor's adjusted close, which can be unadjusted only with its whole history."""
        return self._any_close_has("adjusted_for")

    @cached_property
    def _has_close_currencies(self) -> bool:
        """Says whether any close states its currency."""
        return self._any_close_has("currency")

    def _any_close_has(self, column: str) -> bool:
        with self.warehouse.reading() as reader:
            return bool(
                reader.rows(f"FROM history.prices WHERE {column} IS NOT NULL AND {version_at(self.as_of)} LIMIT 1")
            )

    def _earlier_prices(self, start: Day) -> EarlierPrices:
        """Returns a summary of each security's closes before `start`: their dates, number and last value.

        The closes of a security that has changed its id are read in full, so that they can be joined under its first id
        in the same way as its later closes.
        """
        identifiers = self.tables_only().identifiers
        earlier = f"history.prices WHERE {version_at(self.as_of)} AND date < ?"
        summary = (
            "SELECT security_id, min(date) AS first_date, max(date) AS last_date, arg_max(close, date) AS last_close, "
            "count(*) AS close_count"
        )
        if self._has_close_currencies:
            summary += ", arg_max_null(currency, date) AS currency"
        with self.warehouse.reading() as reader:
            rows = reader.frame(f"{summary} FROM {earlier} GROUP BY ALL", as_date(start))
            if identifiers:
                sql = f"SELECT date, security_id, close, currency FROM {earlier} AND security_id IN ?"
                renamed_closes = reader.frame(sql, as_date(start), list(identifiers.first))
                reader.connection.register("joined", under_first_ids("prices", renamed_closes, identifiers))
                renamed_rows = reader.frame(f"{summary} FROM joined GROUP BY ALL")
                other_rows = rows[~rows["security_id"].isin(identifiers.first)]
                rows = pd.concat([other_rows, renamed_rows], ignore_index=True)
        return EarlierPrices(start, rows)

    @cached_property
    def price_span(self) -> tuple[Day, Day]:
        """Returns the first and last dates with prices."""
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
        """Returns the last date of each series in `index_levels`."""
        with self.warehouse.reading() as reader:
            sql = f"SELECT index_id, max(date) FROM history.index_levels WHERE {version_at(self.as_of)} GROUP BY ALL"
            return {name: as_day(last) for name, last in reader.rows(sql)}

    @cached_property
    def dated_input_ends(self) -> list[Day]:
        """Returns the last date of each loaded table, such as that of settlements, from which an index takes days."""
        with self.warehouse.reading() as reader:
            ends = [
                reader.value(f"SELECT max(date) FROM history.{dated.table} WHERE {version_at(self.as_of)}")
                for dated in DATED_INPUTS
            ]
        return [as_day(last) for last in ends if last]

    @cached_property
    def last_day(self) -> Day:
        """Returns the last date that has a price, a level of a loaded series, or any other input that gives days."""
        ends = [*self.series_ends.values(), *self.dated_input_ends]
        try:
            return max([self.price_span[1], *ends])
        except DataError:
            if not ends:
                raise
            return max(ends)
