"""Numbers as people write them. The decimal mark comes from the file's own values, never a locale."""

import re
from collections.abc import Iterable
from decimal import Decimal

from index_pipelines.store.schemas.notation import DecimalMark

_SIGN = r"(?:US|C|A|HK|NZ|S|R)?\$|[€£¥₹₪]|USD|EUR|GBP|CHF|JPY|CAD|AUD|SEK|NOK|DKK|HKD"
_DECORATION = re.compile(rf"^([-+]?)(?:{_SIGN})\s*|\s*(?:{_SIGN})$")
_SPACING = re.compile(r"(?<=\d)[ '\u2019\u00a0\u202f\u2009](?=\d{3}(?!\d))")
_EITHER_MARK = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}", re.ASCII)


def _grammar(mark: str, group: str) -> re.Pattern[str]:
    whole = rf"\d+|[1-9]\d{{0,2}}(?:[{group}]\d{{3}})+|[1-9]\d?(?:[{group}]\d\d)+[{group}]\d{{3}}"
    return re.compile(rf"[-+]?(?:(?:{whole})(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][-+]?\d{{1,3}})?", re.ASCII)


_GRAMMARS = {DecimalMark.POINT: _grammar(".", ","), DecimalMark.COMMA: _grammar(",", ".")}


def _bare(text: str) -> tuple[str, bool]:
    # No number is this long, and the patterns would be slow on it.
    text = "" if len(text) > 100 else text.replace("\u2212", "-")
    if text.startswith("(") and text.endswith(")"):
        text = "-" + text[1:-1]
    bare = _DECORATION.sub(lambda match: match[1] or "", text.removesuffix("%").rstrip())
    return _SPACING.sub("", bare), text.endswith("%")


def needs_mark(text: str) -> bool:
    """Whether a decimal point and a decimal comma read this text differently."""
    return _EITHER_MARK.fullmatch(_bare(text)[0]) is not None


def settled_mark(texts: Iterable[str]) -> DecimalMark | None:
    """The decimal mark that the first telling value proves."""
    for text in texts:
        fits = [mark for mark, grammar in _GRAMMARS.items() if grammar.fullmatch(_bare(text)[0])]
        if len(fits) == 1:
            return fits[0]
    return None


def parse_number(text: str, mark: DecimalMark) -> float | None:
    """The number that a text names, or None."""
    bare, percent = _bare(text)
    if not _GRAMMARS[mark].fullmatch(bare):
        return None
    plain = bare.replace(",", "") if mark is DecimalMark.POINT else bare.replace(".", "").replace(",", ".")
    # Decimal keeps 26.375% exactly equal to 0.26375.
    return float(Decimal(plain).scaleb(-2)) if percent else float(plain)
