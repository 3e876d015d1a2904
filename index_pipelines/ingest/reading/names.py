"""What people call our tables and columns."""

import re
from collections.abc import Iterable, Sequence
from functools import cache, lru_cache

from index_pipelines.ingest.vendors import HOLDING_COLUMNS
from index_pipelines.rulebook.currencies import currency_codes
from index_pipelines.store.schemas.inputs import SCHEMAS

_FILES = {
    "securities": "security_master instruments stocks listings",
    "prices": "price closes closing_prices close_prices quotes eod",
    "shares": "share_counts free_float",
    "fx": "exchange_rates forex currency_rates eurofxref",
    "corporate_actions": "corporate_action corp_actions corporate_events events actions dividends splits",
    "withholding_tax": "withholding tax wht",
    "compositions": "composition constituents",
    "memberships": "membership",
    "financials": "fundamentals",
    "overrides": "override",
    "index_levels": "index_level",
    "interest_rates": "interest_rate",
    "fx_forwards": "forwards forward_rates",
}

_ANYWHERE = {
    "security_id": "security id sec_id instrument_id instrument symbol ticker stock code ric isin",
    "date": "day trade_date trading_date trading_day price_date business_date as_of_date as_of timestamp datetime "
    "observation_date datum dates",
    "currency": "ccy curr crncy currency_code quote_currency price_currency trading_currency",
    "valid_from": "from from_date start start_date effective_from effective_date",
    "valid_to": "to to_date end end_date effective_to",
    "country": "country_code",
    "index_id": "index",
    "issuer_id": "issuer company_id",
    "close": "closing_price close_price close_last last last_price px_last price closing official_close",
    "volume": "vol shares_traded px_volume",
    "shares_outstanding": "outstanding_shares shares outstanding share_count total_shares",
    "free_float": "float float_factor free_float_factor iwf",
    "base": "base_currency base_ccy from from_currency",
    "quote": "quote_currency quote_ccy to to_currency",
    "rate": "fx_rate exchange_rate tax_rate withholding_rate withholding_tax withholding_tax_rate",
    "ex_date": "ex_dividend_date ex_div_date date effective_date",
    "kind": "type event_type action_type action event",
    "amount": "dividend dividend_amount cash_amount gross_amount",
    "pay_date": "payment_date payable_date",
    "announced_date": "announcement_date declaration_date",
    "index_shares": "shares quantity shares_held",
    "name": "security_name company_name company",
    "security_type": "type",
    "mic": "exchange_mic mic_code",
    "universe_id": "universe",
    "level": "index_level index_value value close close_last closing_level price last",
}
_DATED = re.compile(r"^\d{1,4}[-/.]\w{1,4}[-/.]\d{1,4}$")


def plain_name(header: str) -> str:
    """A header or file name in the tables' own spelling: `Security ID` and `securityId` are security_id."""
    words = re.sub(r"(?<=[a-z])(?=[A-Z])", "_", header)
    return re.sub(r"[\W_]+", "_", words).strip("_").lower()


@lru_cache(maxsize=20_000)
def squashed(header: str) -> str:
    """A header with nothing left that people vary: case, spaces, punctuation, or a unit such as `(%)` or `(USD)`."""
    return re.sub(r"[\W_]+", "", header[: unit.start()] if (unit := _unit(header)) else header).lower()


def currency_in(header: str) -> str | None:
    """The currency in brackets at a header's end."""
    return unit[1] if (unit := _unit(header)) and unit[1] != "%" else None


def _unit(header: str) -> re.Match[str] | None:
    # Other brackets, such as (MLN) or (ADJ), change what the column means.
    unit = re.search(r"[(\[](?:in )?(%|\w{3})[)\]]\s*$", header)
    return unit if unit and unit[1] in {"%", "GBp", *currency_codes()} else None


def table_named(name: str) -> str | None:
    """The table that a file's or a worksheet's name starts with."""
    words = f"{plain_name(name)}_"
    # Or they would be spot rates.
    if re.match(r"fx_?(forward|fwd)", words):
        return "fx_forwards"
    exact = (table for table in SCHEMAS if words.replace("_", "").startswith(table.replace("_", "")))
    # A synonym must be a whole word, or TAXI.csv would be taxes.
    alike = (table for table, others in _FILES.items() for other in others.split() if re.match(rf"{other}[_\d]", words))
    return next(exact, None) or next(alike, None)


def synonyms(column: str) -> list[str]:
    """A column's other names, squashed."""
    return [squashed(name) for name in _ANYWHERE.get(column, "").split()]


def find_column(headers: Sequence[str], *names: str) -> int | None:
    """The position of the header with the first of some names that is there."""
    present = list(map(squashed, headers))
    return next((present.index(name) for name in map(squashed, names) if name in present), None)


def header_score(cells: Iterable[str]) -> int:
    """How many of a row's cells name a column of any table or download. The row with the most is the header."""
    return len({squashed(cell) for cell in cells if len(cell) < 60} & _every_name())


def heading_score(cells: Sequence[str]) -> int:
    """The same of a file's line, with funds' words too. `Currency:,USD` is a label, and a dated line no header."""
    filled = [cell.strip() for cell in cells if cell.strip()]
    if any(_DATED.search(cell) for cell in filled[:3] if len(cell) < 30):
        return -1
    known = {squashed(cell) for cell in filled if len(cell) < 60} & _with_funds_names()
    return 0 if filled and filled[0].endswith(":") else len(known)


@cache
def _every_name() -> frozenset[str]:
    own = [name for schema in SCHEMAS.values() for name in schema.columns]
    downloads = ["open", "high", "low", "adj_close", "dividends", "stock_splits", "asset_class", "level", "pair"]
    downloads += ["time_period", "obs_value", "permno", "prc"]
    return frozenset(map(squashed, [*own, *downloads, *" ".join(_ANYWHERE.values()).split()]))


@cache
def _with_funds_names() -> frozenset[str]:
    return _every_name() | {squashed(name) for names in HOLDING_COLUMNS.values() for name in names}
