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
from index_pipelines.market.events import Events, read_events
from index_pipelines.market.fx import Rates
from index_pipelines.market.identifiers import Identifiers
from index_pipelines.market.prices import EarlierPrices, Prices
from index_pipelines.market.quotes import QuoteCurrencies
from index_pipelines.market.renaming import renames_in, under_first_ids
from index_pipelines.market.securities import Securities
from index_pipelines.market.shares import Shares
from index_pipelines.market.unadjusting import as_quoted

T = TypeVar("T")


class Market:
    """One fixed state of the inputs. `read_table` gives a table's typed rows by its name.

    `closes`, by date and with a column for each security, can take the place of the `prices` table.
    """

    def __init__(
        self,
        read_table: Callable[[str], pd.DataFrame],
        earlier: Callable[[], EarlierPrices] | None = None,
        closes: pd.DataFrame | None = None,
    ) -> None:
        self._read_table, self._earlier, self._closes = read_table, earlier, closes
        self._adjusted = pd.DataFrame({"security_id": [], "adjusted_for": [], "date": []})
        self._shared: dict[Hashable, Any] = {}

    def varied(self, **tables: pd.DataFrame) -> "Market":
        """A market with other events or tax rates. Its closes stay as they were worked out here."""
        other = Market(lambda name: tables[name] if name in tables else self.table(name))
        other.securities, other.prices, other.fx = self.securities, self.prices, self.fx
        return other

    def shared(self, key: Hashable, build: Callable[[], T]) -> T:
        """Builds a value once for all the indices that ask for it under this key."""
        if key not in self._shared:
            self._shared[key] = build()
        return cast(T, self._shared[key])

    def forget(self) -> None:
        """Drops what is shared. That refers back to the market, so it would keep the prices in memory."""
        self._shared.clear()

    def table(self, name: str) -> pd.DataFrame:
        """An input table's rows."""
        return self.shared(("table", name), lambda: self._under_first_ids(name))

    def _under_first_ids(self, name: str) -> pd.DataFrame:
        rows = self._events_as_loaded if name == "corporate_actions" else self._read_table(name)
        names_securities = len(rows) and {"security_id", "issuer_id", "entity_id"} & set(rows)
        return (
            under_first_ids(name, rows.reset_index(drop=True), self.identifiers)
            if names_securities and self.identifiers
            else rows
        )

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
        if self._closes is not None:
            return Prices.from_columns(self._joined_closes(self._closes), self.securities.index)
        rows, earlier = (
            self._in_quote_units(self._under_first_ids("prices")),
            self._earlier() if self._earlier else None,
        )
        if earlier and "currency" in earlier.rows:
            last = self._in_quote_units(earlier.rows.rename(columns={"last_date": "date", "last_close": "close"}))
            earlier = replace(earlier, rows=earlier.rows.assign(last_close=last["close"]))
        if "adjusted_for" in rows and rows["adjusted_for"].notna().any():
            adjusted = rows[rows["adjusted_for"].notna()].astype({"security_id": "str"})
            self._adjusted = adjusted.groupby(["security_id", "adjusted_for"], as_index=False)[["date"]].min()
            rows = as_quoted(rows, self.securities, self.events, self.quote_currencies, self.fx)
        return Prices.from_rows(rows, self.securities, earlier)

    def _joined_closes(self, closes: pd.DataFrame) -> pd.DataFrame:
        if not (changed := [name for name in closes if name in self.identifiers.first]):
            return closes
        rows = closes[changed].rename_axis(index="date").reset_index().melt("date", var_name="security_id").dropna()
        joined = under_first_ids("prices", rows, self.identifiers).pivot_table("value", "date", "security_id")
        return closes.drop(columns=changed).join(joined)

    def _in_quote_units(self, rows: pd.DataFrame) -> pd.DataFrame:
        """A close can be in pounds where its security is in pence, or the other way round."""
        if "currency" not in rows or rows["currency"].isna().all():
            return rows
        scale, quoted_in, wrong = self.quote_currencies.units(self.securities.positions(rows["security_id"]), rows)
        for row, own in zip(rows[wrong].head(1).to_dict("records"), quoted_in[wrong], strict=False):
            raise DataError(
                f"the close of {row['security_id']} on {row['date']:%Y-%m-%d} is in {row['currency']}, and the "
                f"security is quoted in {own}. Correct one of them."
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
        """Each security whose closes a vendor had adjusted: `adjusted_for` what, and from which `date`."""
        _ = self.prices
        return self._adjusted

    def listing_date(self, securities: Ints, days: Days | Day) -> Days:
        """When each security was listed: as stated, else its first close, else LATEST."""
        stated = self.securities.stated_listing_date(securities, days)
        return np.where(np.isnat(stated), self.prices.first_close_date[securities], stated)

    def suspension_has_ended(self, security: int, halted_on: Day, day: Day) -> bool | None:
        """Says whether a resumption or a later trade has ended a suspension by a day, as `has_traded` does."""
        return self.has_resumed(security, halted_on, day) or self.prices.has_traded(security, halted_on, day)

    def has_resumed(self, security: int, halted_on: Day, day: Day) -> bool:
        """Says whether a resumption is on file between the start of a suspension and a day."""
        resumptions = self.shared("resumptions", lambda: self.events.take(self.events.kind == "resumption"))
        dates = resumptions.ex_date[resumptions.security == security]
        return bool(((dates >= halted_on) & (dates <= day)).any())

    def in_force(self, name: str, day: Day) -> pd.DataFrame:
        """The rows of a table with `valid_from` and `valid_to` that hold on a day, oldest first."""
        rows = self.table(name)
        started = as_days(rows["valid_from"], blank=EARLIEST) <= day
        holding = rows[started & (as_days(rows["valid_to"], blank=LATEST) >= day)]
        return holding.sort_values("valid_from", na_position="first", kind="stable")

    def attribute(self, name: str, form: Literal["value", "text"], day: Day) -> NDArray[Any]:
        """Each security's latest entry in one of the user's own columns."""

        def index() -> tuple[pd.DataFrame, AsOf]:
            table = self.table("attributes")
            rows = table[table["attribute"] == name.lower()]
            if rows.empty:
                hint = suggestion(name, table["attribute"].unique())
                raise DataError(f"attributes has no column '{name}'. Load it. {hint}".rstrip())
            return rows, AsOf(self.securities.positions(rows["security_id"]), as_days(rows["date"]))

        rows, as_of = self.shared(("attribute", name), index)
        latest = as_of.rows(self.securities.all, day)
        if form == "text":
            return pick(as_objects(rows["text"]), latest, None)
        for row in rows[rows["value"].isna()].head(1).to_dict("records"):
            raise DataError(f"attributes.{name} is used as a number, but {row['security_id']} has '{row['text']}'.")
        return pick(rows["value"].to_numpy(), latest, np.nan)

    def tax_rates(self, schedule: str | None, countries: Objects, days: Days) -> Floats:
        """The withholding tax of each country on its day; NaN if there is no rate."""

        def index() -> tuple[dict[str, int], AsOf, Floats]:
            rows = self.table("withholding_tax")
            rows = rows[rows["schedule"].isna() if schedule is None else rows["schedule"] == schedule]
            codes, known = pd.factorize(rows["country"])
            as_of = AsOf(codes, as_days(rows["valid_from"], blank=EARLIEST))
            return {country: code for code, country in enumerate(known)}, as_of, rows["rate"].to_numpy()

        codes, as_of, rates = self.shared(("tax", schedule), index)
        asked = np.array([codes.get(country, -1) for country in countries], dtype=np.intp)
        return pick(rates, as_of.rows(asked, days), np.nan)
