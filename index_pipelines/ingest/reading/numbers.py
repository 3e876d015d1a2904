"""Parses numbers as people write them. The decimal mark comes from the file's values, never from a locale."""

import re
from collections.abc import Iterable
from decimal import Decimal

from index_pipelines.store.schemas.notation import DecimalMark

_CURRENCY_SIGN = r"(?:US|C|A|HK|NZ|S|R)?\$|[€£¥₹₪]|USD|EUR|GBP|CHF|JPY|CAD|AUD|SEK|NOK|DKK|HKD"
_DECORATION = re.compile(rf"^([-+]?)(?:{_CURRENCY_SIGN})\s*|\s*(?:{_CURRENCY_SIGN})$")
_SPACING = re.compile(r"(?<=\d)[ '\u2019\u00a0\u202f\u2009](?=\d{3}(?!\d))")
_EITHER_MARK = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}", re.ASCII)


def _number_pattern(mark: str, group: str) -> re.Pattern[str]:
    """Returns the pattern of a number with a decimal mark and a grouping mark.

    Indian grouping, as in 12,34,567, fits.
    """
    integer_part = rf"\d+|[1-9]\d{{0,2}}(?:[{group}]\d{{3}})+|[1-9]\d?(?:[{group}]\d\d)+[{group}]\d{{3}}"
    return re.compile(rf"[-+]?(?:(?:{integer_part})(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][-+]?\d{{1,3}})?", re.ASCII)


_GRAMMARS = {DecimalMark.POINT: _number_pattern(".", ","), DecimalMark.COMMA: _number_pattern(",", ".")}


def _bare_number(text: str) -> tuple[str, bool]:
    """Returns a number's text without currency signs, spacing or a percent sign, and whether it had a percent sign.

    An accountant's brackets become a minus sign.
    """
    # No number is this long, and the patterns would be slow on it.
    text = "" if len(text) > 100 else text.replace("\u2212", "-")
    if text.startswith("(") and text.endswith(")"):
        text = "-" + text[1:-1]
    bare = _DECORATION.sub(lambda match: match[1] or "", text.removesuffix("%").rstrip())
    return _SPACING.sub("", bare), text.endswith("%")


def needs_mark(text: str) -> bool:
    """Says whether a decimal point and a decimal comma read a text differently, as they do `1,234`."""
    return _EITHER_MARK.fullmatch(_bare_number(text)[0]) is not None


def settled_mark(texts: Iterable[str]) -> DecimalMark | None:
    """Returns the decimal mark of the first text that fits only one mark, or None if there is no such text."""
    for text in texts:
        fits = [mark for mark, grammar in _GRAMMARS.items() if grammar.fullmatch(_bare_number(text)[0])]
        if len(fits) == 1:
            return fits[0]
    return None


def parse_number(text: str, mark: DecimalMark) -> float | None:
    """Returns the number that a text stands for, or None."""
    bare, percent = _bare_number(text)
    if not _GRAMMARS[mark].fullmatch(bare):
        return None
    plain = bare.replace(",", "") if mark is DecimalMark.POINT else bare.replace(".", "").replace(",", ".")
    # Decimal keeps 26.375% exactly equal to 0.26375.
    return float(Decimal(plain).scaleb(-2)) if percent else float(plain)
