"""Currency codes, including the minor units that some exchanges quote in."""

from functools import cache

from babel.numbers import list_currencies

MINOR_UNITS = {"GBX": ("GBP", 0.01), "ZAc": ("ZAR", 0.01), "ILA": ("ILS", 0.01)}

# Only its case tells GBp (pence) from GBP (pounds), so it is matched before upper-casing.
_SPELLINGS = {"GBp": "GBX", "ZAC": "ZAc"}


@cache
def currency_codes() -> frozenset[str]:
    """Returns the ISO 4217 codes past and present, and the codes of the minor units."""
    return frozenset(list_currencies()) | frozenset(MINOR_UNITS)


def canonical_currency(text: str) -> str:
    """Returns the one spelling of a currency that is stored and compared: USD for `usd`, and GBX for `GBp`."""
    if text in _SPELLINGS:
        return _SPELLINGS[text]
    code = text.upper()
    return _SPELLINGS.get(code, code)


def major_currency(currency: str) -> str:
    """Returns the ISO currency behind a code: "GBP" for both GBP and GBX."""
    return major_unit(currency)[0]


def major_unit(currency: str) -> tuple[str, float]:
    """Returns the ISO currency behind a code, and the value of one unit in that currency: ("GBP", 0.01) for GBX."""
    return MINOR_UNITS.get(currency, (currency, 1.0))
