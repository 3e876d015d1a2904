"""The layouts of downloads, from `vendors.toml`."""

import tomllib
from dataclasses import dataclass, field
from importlib.resources import files

_DATA = tomllib.loads(files(__package__).joinpath("vendors.toml").read_text(encoding="utf-8"))


@dataclass(frozen=True)
class Vendor:
    """One layout, and how we know it."""

    name: str
    columns: list[str]
    evidence: str
    may_have: list[str] = field(default_factory=list)
    has_ticker_row: bool = False
    closes: str = "nothing"
    restates_dividends: bool = False


PRICE_VENDORS = [Vendor(**fields) for fields in _DATA["prices"]]
FUND_HOUSES = [Vendor(**fields) for fields in _DATA["holdings"]]
PRICE_COLUMNS: dict[str, list[str]] = _DATA["price_columns"]
HOLDING_COLUMNS: dict[str, list[str]] = _DATA["holding_columns"]
