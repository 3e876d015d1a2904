"""The layouts of vendors' and fund houses' downloads, read from `vendors.toml`."""

import tomllib
from dataclasses import dataclass, field
from importlib.resources import files

_DATA = tomllib.loads(files(__package__).joinpath("vendors.toml").read_text(encoding="utf-8"))


@dataclass(frozen=True)
class Vendor:
    """The layout of one vendor's or fund house's download."""

    name: str
    columns: list[str]
    """The headers that every such file has."""
    evidence: str
    """How we know the layout, for the manual."""
    may_have: list[str] = field(default_factory=list)
    """The further headers that such a file may have."""
    has_ticker_row: bool = False
    closes: str = "nothing"
    """What the closes are adjusted for: `nothing`, `splits`, `dividends` or `unknown`."""
    restates_dividends: bool = False
    """Whether the vendor divides each dividend by the later splits."""


PRICE_VENDORS = [Vendor(**fields) for fields in _DATA["prices"]]
FUND_HOUSES = [Vendor(**fields) for fields in _DATA["holdings"]]
PRICE_COLUMNS: dict[str, list[str]] = _DATA["price_columns"]
HOLDING_COLUMNS: dict[str, list[str]] = _DATA["holding_columns"]
FUND_LABELS: dict[str, list[str]] = _DATA["fund_labels"]
HOLDING_WORDS: dict[str, list[str]] = _DATA["holding_words"]
RATE_SERIES: dict[str, list[str]] = _DATA["rate_series"]
