"""Everything that is known about the market, read from the input tables as it is needed."""

from collections.abc import Callable, Hashable
from dataclasses import replace
from functools import cached_property
from typing import Any, Literal, TypeVar, cast

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from index_pipelines.errors import DataError, suggestion
from index_pipelines.market.arrays import (
    EARLIEST,
    LATEST,
    AsOf,
    Day,
    Days,
    Floats,
    Ints,
    Objects,
    as_days,
    as_objects,
    pick,
)
from index_pipelines.market.basis_tests import TestedBasis
from index_pipelines.market.events import Events, read_events
from index_pipelines.market.fx import Rates
from index_pipelines.market.identifiers import Identifiers
from index_pipelines.market.prices import EarlierPrices, Prices
from index_pipelines.market.quotes import QuoteCurrencies
from index_pipelines.market.renaming import renames_in, under_first_ids
from index_pipelines.market.securities import Securities
from index_pipelines.market.shares import Shares
from index_pipelines.market.unadjusting import as_paid, as_quoted

T = TypeVar("T")


class Market:
    """One fixed state of the input tables, and everything that is calculated from them alone.

    `read_table` returns a table's typed rows by its name. If it leaves out old prices, `earlier` returns their summary.
    `closes`, indexed by date and with a column for each security, can take the place of the `prices` table.
    """

    def __init__(
        self,
        read_table: Callable[[str], pd.DataFrame],
        earlier: Callable[[], EarlierPrices] | None = None,
        closes: pd.DataFrame | None = None,
    ) -> None:
        self._read_table = read_table
        self._earlier = earlier
        self._closes = closes
        self._adjusted = pd.DataFrame({"security_id": [], "adjusted_for": [], "date": []})
        self._tested_bases: dict[int, TestedBasis] = {}
        self._shared: dict[Hashable, Any] = {}

    def varied(self, **tables: pd.DataFrame) -> "Market":
        """Returns a market in which some tables, such as the events or the tax rates, are replaced.

        The new market shares this one's securities, exchange rates and closes, so other events do not change its
        closes.
        """
        other = Market(lambda name: tables[name] if name in tables else self.table(name))
        other.securities = self.securities
        other.prices = self.prices
        other.fx = self.fx
        return other

    def shared(self, key: Hashable, build: Callable[[], T]) -> T:
        """Builds a value once for all the indices that ask for it under this key."""
        if key not in self._shared:
            self._shared[key] = build()
        return cast(T, self._shared[key])

    def forget(self) -> None:
        """Drops the shared values. They refer back to the market, so they would keep its prices in memory."""
        self._shared.clear()

    def table(self, name: str) -> pd.DataFrame:
        """Returns an input table's rows, with each security under its first id, and each dividend as it was paid."""

        def read() -> pd.DataFrame:
            rows = self._under_first_ids(name)
            is_as_loaded = name == "corporate_actions" and "adjusted_through" in rows
            return as_paid(rows, self.securities) if is_as_loaded else rows

        return self.shared(("table", name), read)

    def _under_first_ids(self, name: str) -> pd.DataFrame:
        """Reads an input table, and replaces each later id of a security with its first id."""
        rows = self._events_as_loaded if name == "corporate_actions" else self._read_table(name)
        names_securities = len(rows) and {"security_id", "issuer_id", "entity_id"} & set(rows)
        if names_securities and self.identifiers:
            return under_first_ids(name, rows.reset_index(drop=True), self.identifiers)
        return rows

    @cached_property
    def _events_as_loaded(self) -> pd.DataFrame:
        return self._read_table("corporate_actions")

    @cached_property
    def identifiers(self) -> Identifiers:
        return Identifiers(renames_in(self._events_as_loaded))

    @cached_property
    def securities(self) -> Securities:
        return Securities(self.table("securities"), self.identifiers.first)

    @cached_property
    def prices(self) -> Prices:
        """Returns the closes and volumes as they were quoted on the day, with any vendor's adjustments undone."""
        if self._closes is not None:
            return Prices.from_columns(self._closes_under_first_ids(self._closes), self.securities.index)
        rows = self._in_quote_units(self._under_first_ids("prices"))
        earlier = self._earlier() if self._earlier else None
        if earlier and "currency" in earlier.rows:
            last_closes = earlier.rows.rename(columns={"last_date": "date", "last_close": "close"})
            last_closes = self._in_quote_units(last_closes)
            earlier = replace(earlier, rows=earlier.rows.assign(last_close=last_closes["close"]))
        if "adjusted_for" in rows and rows["adjusted_for"].notna().any():
            adjusted = rows[rows["adjusted_for"].notna()].astype({"security_id": "str"})
            self._adjusted = adjusted.groupby(["security_id", "adjusted_for"], as_index=False)[["date"]].min()
            rows, self._tested_bases = as_quoted(rows, self.securities, self.events, self.quote_currencies, self.fx)
        return Prices.from_rows(rows, self.securities, earlier)

    def _closes_under_first_ids(self, closes: pd.DataFrame) -> pd.DataFrame:
        """Joins the columns of a security whose id has changed into one column, under its first id."""
        changed_ids = [security_id for security_id in closes if security_id in self.identifiers.first]
        if not changed_ids:
            return closes
        wide_rows = closes[changed_ids].rename_axis(index="date").reset_index()
        rows = wide_rows.melt("date", var_name="security_id").dropna()
        joined = under_first_ids("prices", rows, self.identifiers).pivot_table("value", "date", "security_id")
        return closes.drop(columns=changed_ids).join(joined)

    def _in_quote_units(self, rows: pd.DataFrame) -> pd.DataFrame:
        """Converts closes to their securities' units, as from pounds to pence. Any other currency is an error."""
        if "currency" not in rows or rows["currency"].isna().all():
            return rows
        scale, quoted_in, is_wrong = self.quote_currencies.units(self.securities.positions(rows["security_id"]), rows)
        if is_wrong.any():
            row = rows[is_wrong].iloc[0]
            raise DataError(
                f"the close of {row['security_id']} on {row['date']:%Y-%m-%d} is in {row['currency']}, and the "
                f"security is quoted in {quoted_in[is_wrong][0]}. Correct one of them."
            )
        return rows.assign(close=rows["close"] * scale)

    @cached_property
    def fx(self) -> Rates:
        return Rates(self.table("fx"))

    @cached_property
    def events(self) -> Events:
        return read_events(self.table("corporate_actions"), self.securities)

    @cached_property
    def quote_currencies(self) -> QuoteCurrencies:
        return QuoteCurrencies(self.securities, self.events)

    @cached_property
    def shares(self) -> Shares:
        return Shares(self.table("shares"), self.securities, self.events)

    def adjusted_closes(self) -> pd.DataFrame:
        """Returns the securities whose closes a vendor had adjusted, with `adjusted_for` and the first such `date`."""
        # Building the prices is what finds the adjusted closes.
        _ = self.prices
        return self._adjusted

    def tested_bases(self) -> dict[int, TestedBasis]:
        """Returns what the closes of an unknown basis were found to be, for each security with events to test them."""
        _ = self.prices
        return self._tested_bases

    def listing_date(self, securities: Ints, days: Days | Day) -> Days:
        """Returns each security's listing date: as stated, or else that of its first close, or else LATEST."""
        stated = self.securities.stated_listing_date(securities, days)
        return np.where(np.isnat(stated), self.prices.first_close_date[securities], stated)

    def suspension_has_ended(self, security: int, halted_on: Day, day: Day) -> bool | None:
        """Says whether a resumption or a later trade has ended a suspension by a day.

        The answer is None if only prices that were not read could tell.
        """
        return self.has_resumed(security, halted_on, day) or self.prices.has_traded(security, halted_on, day)

    def has_resumed(self, security: int, halted_on: Day, day: Day) -> bool:
        """Says whether a resumption is on file between the start of a suspension and a day."""
        resumptions = self.shared("resumptions", lambda: self.events.take(self.events.kind == "resumption"))
        dates = resumptions.ex_date[resumptions.security == security]
        return bool(((dates >= halted_on) & (dates <= day)).any())

    def in_force(self, name: str, day: Day) -> pd.DataFrame:
        """Returns the rows of a table whose `valid_from` and `valid_to` cover a day, oldest first."""
        rows = self.table(name)
        has_started = as_days(rows["valid_from"], blank=EARLIEST) <= day
        has_not_ended = as_days(rows["valid_to"], blank=LATEST) >= day
        return rows[has_started & has_not_ended].sort_values("valid_from", na_position="first", kind="stable")

    def attribute(self, name: str, form: Literal["value", "text"], day: Day) -> NDArray[Any]:
        """Returns each security's latest entry in one of the user's columns, as a number (`value`) or as `text`."""

        def build_lookup() -> tuple[pd.DataFrame, AsOf]:
            table = self.table("attributes")
            rows = table[table["attribute"] == name.lower()]
            if rows.empty:
                hint = suggestion(name, table["attribute"].unique())
                raise DataError(f"attributes has no column '{name}'. Load it. {hint}".rstrip())
            return rows, AsOf(self.securities.positions(rows["security_id"]), as_days(rows["date"]))

        rows, as_of = self.shared(("attribute", name), build_lookup)
        latest_rows = as_of.rows(self.securities.all, day)
        if form == "text":
            return pick(as_objects(rows["text"]), latest_rows, None)
        is_not_number = rows["value"].isna()
        if is_not_number.any():
            row = rows[is_not_number].iloc[0]
            raise DataError(
                f"attributes.{name} is used as a number, but {row['security_id']} has '{row['text']}'. "
                "Correct that value, or use the column as text."
            )
        return pick(rows["value"].to_numpy(), latest_rows, np.nan)

    def tax_rates(self, schedule: str | None, countries: Objects, days: Days) -> Floats:
        """Returns the withholding tax rate of each country on its day, or NaN if the schedule has none."""

        def build_lookup() -> tuple[dict[str, int], AsOf, Floats]:
            rows = self.table("withholding_tax")
            in_schedule = rows["schedule"].isna() if schedule is None else rows["schedule"] == schedule
            rows = rows[in_schedule]
            row_codes, taxed_countries = pd.factorize(rows["country"])
            as_of = AsOf(row_codes, as_days(rows["valid_from"], blank=EARLIEST))
            return {country: code for code, country in enumerate(taxed_countries)}, as_of, rows["rate"].to_numpy()

        code_by_country, as_of, rates = self.shared(("tax", schedule), build_lookup)
        codes = np.array([code_by_country.get(country, -1) for country in countries], dtype=np.intp)
        return pick(rates, as_of.rows(codes, days), np.nan)
