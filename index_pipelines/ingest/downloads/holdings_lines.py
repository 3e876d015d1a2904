"""What a line of a fund's holdings is: a listed share or not, where it trades, and what to call it."""

import re
from collections import defaultdict
from collections.abc import Sequence
from functools import cache

from babel import Locale

from index_pipelines.ingest.downloads.holdings_tables import IDENTIFIERS, Line
from index_pipelines.ingest.downloads.part import slug
from index_pipelines.ingest.reading.dates import unaccented

_EXCHANGES = {
    "nasdaq": "XNAS",
    "new york stock exchange": "XNYS",
    "nyse mkt": "XASE",
    "nyse arca": "ARCX",
    "cboe bzx": "BATS",
}
_PLACES = {
    "korea (south)": "KR",
    "korea": "KR",
    "hong kong": "HK",
    "hongkong": "HK",
    "czech republic": "CZ",
    "turkey": "TR",
    "usa": "US",
    "uk": "GB",
}


def _words(pattern: str) -> re.Pattern[str]:
    return re.compile(rf"\b({pattern})\b", re.IGNORECASE)


_SHARES = _words(r"equity|equities|stocks?|\w*aktien?|actions?|azionario|azioni|renta variable|acciones|adrs?|reits?")
_NOT_SHARES = _words(
    "cash|currency|money market|futures?|forwards?|swaps?|options?|bonds?|bills?|rights?|warrants?|mutual fund|"
    "derivatives?|collateral|anleihen?|investmentfonds|bezugsrechte?|geldmarkt|obligations?|droits?|liquidites|"
    "obbligazioni|diritti|bonos?|derechos?|efectivo"
)
_CASH = re.compile(
    r"^(u\.?s\.? dollars?|euro|pound sterling|japanese yen|swiss franc|(\w{3} )?cash)$|\bcash (&|and|coll|bal|equiv|"
    r"mgmt)|"
    r"\b(e-?mini|money market|(govt|government) (&|and) agency)\b|\bfut(ures?)?\b.* [a-z]{3} ?\d\d\b|\bfutures\b",
    re.IGNORECASE,
)
_UNLISTED = _words("no market|unlisted|nicht notiert|non cotee?|non quotato|no cotiza\\w*")
_CLAIM = _words("cvr|escrow|rights?|rts|warrants?|contra")
_FUND = _words("etf|ucits|fund|fonds")


def id_of(line: Line, identifier: str) -> str:
    """A share with no ticker goes by its ISIN."""
    return line[identifier] or line["isin"]


def is_share(line: Line, identifier: str) -> bool:
    """Whether a line is a listed share. Its class decides if it has one, and otherwise its name."""
    name = id_of(line, identifier).upper()
    if not name or re.match(r"CASH_|[-_](CURRENCY|CASH)", name) or _UNLISTED.search(unaccented(line["exchange"])):
        return False
    if line["asset_class"]:
        return bool(_SHARES.search(line["asset_class"])) and not _NOT_SHARES.search(line["asset_class"])
    if line["share_class"]:
        return not _NOT_SHARES.search(unaccented(line["share_class"]))
    return not _CASH.search(line["name"]) and not _NOT_SHARES.search(line["sector"])


def is_fund(line: Line) -> bool:
    """Whether a line is units of another fund."""
    return bool(_FUND.search(line["name"]))


def told_apart(lines: Sequence[Line], identifier: str) -> list[str | None]:
    """An id for each line, or None for a right beside its share. Lines that nothing tells apart share theirs."""
    alike, ids = defaultdict(list), dict[int, str | None]()
    for line in lines:
        alike[id_of(line, identifier)].append(line)
    for name, own in alike.items():
        if len(own) > 1 and (shares := [line for line in own if not _CLAIM.search(line["name"])]):
            ids |= dict.fromkeys(line.row for line in own)
            own = shares
        marks = [
            [country_of(line) or "" for line in own],
            [mic_of(line) or slug(line["exchange"]).upper() for line in own],
            *([line[role] for line in own] for role in (*IDENTIFIERS, "currency")),
            [slug(line["name"]).upper() for line in own],
        ]
        telling = max(marks, key=lambda found: len(set(found)) * all(found))
        differ = len(set(telling)) > 1
        ids |= {line.row: f"{name}.{mark}" if differ else name for line, mark in zip(own, telling, strict=True)}
    return [ids[line.row] for line in lines]


def country_of(line: Line) -> str | None:
    """From a code, or a name in any of our languages."""
    return _countries().get(unaccented(line["country"]).lower())


@cache
def _countries() -> dict[str, str]:
    places = [
        (code, name)
        for language in ("it", "es", "fr", "de", "en")
        for code, name in Locale(language).territories.items()
    ]
    return {
        unaccented(text).lower(): code for code, name in places if code.isalpha() for text in (name, code)
    } | _PLACES


def mic_of(line: Line) -> str | None:
    """Of the US exchanges."""
    name = line["exchange"].lower()
    return next(
        (mic for start, mic in _EXCHANGES.items() if f"{name} ".startswith(f"{start} ") and "omx" not in name), None
    )
