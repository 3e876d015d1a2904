"""The names that people give to the input tables and their columns."""

import re
from collections.abc import Iterable, Sequence
from functools import cache, lru_cache

from index_pipelines.ingest.vendors import HOLDING_COLUMNS
from index_pipelines.rulebook.currencies import currency_codes
from index_pipelines.store.schemas.inputs import SCHEMAS

_TABLE_SYNONYMS = {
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
    "futures_prices": "futures settlements",
    "futures_contracts": "expiries",
}
"""The other names that a file of each table may have, separated by spaces."""

_COLUMN_SYNONYMS = {
    "security_id": "security id sec_id instrument_id instrument symbol ticker stock code ric isin",
    "date": "day trade_date trading_date trading_day price_date business_date as_of_date as_of timestamp datetime "
    "observation_date datum fecha dates",
    "currency": "ccy curr crncy currency_code quote_currency price_currency trading_currency",
    "valid_from": "from from_date start start_date effective_from effective_date",
    "valid_to": "to to_date end end_date effective_to",
    "country": "country_code",
    "index_id": "index",
    "issuer_id": "issuer company_id",
    "close": "closing_price close_price official_close closing close_last last last_price px_last price",
    "volume": "vol shares_traded px_volume total_traded_quantity",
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
    "root": "root_symbol product commodity",
    "contract": "contract_month contract_code delivery_month",
    "settlement": "settle settlement_price settle_price px_settle",
    "expiry": "expiry_date expiration expiration_date",
    "level": "index_level index_value value close close_last closing_level price last",
}
"""The other headers that each column may have, in any table, separated by spaces."""
_NOTES = re.compile(
    r"(readme|notes?|about|info(rmation)?|disclaimers?|legal|meta(data)?|legend|cover|contents|help|instructions|"
    r"definitions|hinweise?|avertissement|avvertenze|notas)\d*"
)
_DATED = re.compile(r"^\d{1,4}[-/.]\w{1,4}[-/.]\d{1,4}$")


def plain_name(header: str) -> str:
    """Returns a header or a file's name in snake case: `Security ID` and `securityId` become `security_id`."""
    words = re.sub(r"(?<=[a-z])(?=[A-Z])", "_", header)
    return re.sub(r"[\W_]+", "_", words).strip("_").lower()


@lru_cache(maxsize=20_000)
def squashed(header: str) -> str:
    """Returns a header without what people vary: case, spaces, punctuation, and a unit such as `(%)` or `(USD)`.

    For example, `Adj. Close (USD)` becomes `adjclose`. Headers are always compared in this form.
    """
    unit = _unit(header)
    name = header[: unit.start()] if unit else header
    return re.sub(r"[\W_]+", "", name).lower()


def currency_in(header: str) -> str | None:
    """Returns the currency in brackets at the end of a header, or None."""
    unit = _unit(header)
    return unit[1] if unit and unit[1] != "%" else None


def _unit(header: str) -> re.Match[str] | None:
    """Returns the match for a currency or a percent sign in brackets at the end of a header, or None."""
    # Other brackets, such as (MLN) or (ADJ), change what the column means.
    unit = re.search(r"[(\[](?:in )?(%|\w{3})[)\]]\s*$", header)
    return unit if unit and unit[1] in {"%", "GBp", *currency_codes()} else None


def table_named(name: str) -> str | None:
    """Returns the input table that the name of a file or a worksheet starts with, or None."""
    words = f"{plain_name(name)}_"
    # This test comes first, because any other name that starts with "fx" means spot rates.
    if re.match(r"fx_?(forward|fwd)", words):
        return "fx_forwards"
    exact = (table for table in SCHEMAS if words.replace("_", "").startswith(table.replace("_", "")))
    # A synonym must be a whole word, or TAXI.csv would be taxes.
    by_synonym = (
        table
        for table, other_names in _TABLE_SYNONYMS.items()
        for other in other_names.split()
        if re.match(rf"{other}[_\d]", words)
    )
    return next(exact, None) or next(by_synonym, None)


def is_named_as_notes(page: str) -> bool:
    """Says whether a worksheet's name is one that people give to a sheet of notes, such as `README` or `Disclaimer`."""
    return bool(_NOTES.fullmatch(squashed(page)))


def synonyms(column: str) -> list[str]:
    """Returns a column's other names, in the form of `squashed`."""
    return [squashed(name) for name in _COLUMN_SYNONYMS.get(column, "").split()]


def find_column(headers: Sequence[str], *names: str) -> int | None:
    """Returns the position of the header for the first of some names that the headers have, or None."""
    present = list(map(squashed, headers))
    return next((present.index(name) for name in map(squashed, names) if name in present), None)


def header_score(cells: Iterable[str]) -> int:
    """Counts the cells of a row that name a column of any input table or download."""
    return len({squashed(cell) for cell in cells if len(cell) < 60} & _every_name())


def heading_score(cells: Sequence[str]) -> int:
    """Scores a line of a file as its header, by counting the known column names, including those of funds' holdings.

    A line that starts with a label, such as `Currency:,USD`, scores 0. A line with a date in its first cells scores -1.
    """
    filled = [cell.strip() for cell in cells if cell.strip()]
    if any(_DATED.search(cell) for cell in filled[:3] if len(cell) < 30):
        return -1
    known_names = {squashed(cell) for cell in filled if len(cell) < 60} & _with_funds_names()
    return 0 if filled and filled[0].endswith(":") else len(known_names)


@cache
def _every_name() -> frozenset[str]:
    columns = [name for schema in SCHEMAS.values() for name in schema.columns]
    downloads = ["open", "high", "low", "adj_close", "dividends", "stock_splits", "asset_class", "level", "pair"]
    downloads += ["time_period", "obs_value", "permno", "prc"]
    return frozenset(map(squashed, [*columns, *downloads, *" ".join(_COLUMN_SYNONYMS.values()).split()]))


@cache
def _with_funds_names() -> frozenset[str]:
    return _every_name() | {squashed(name) for names in HOLDING_COLUMNS.values() for name in names}
