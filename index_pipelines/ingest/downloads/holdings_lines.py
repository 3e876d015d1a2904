"""Classifies a line of a fund's holdings: whether it is a listed share, where it trades, and which id it gets."""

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


def _whole_words(pattern: str) -> re.Pattern[str]:
    """Returns a pattern that matches any of some alternatives as whole words, in any case."""
    return re.compile(rf"\b({pattern})\b", re.IGNORECASE)


_SHARES = _whole_words(
    r"equity|equities|stocks?|\w*aktien?|actions?|azionario|azioni|renta variable|acciones|adrs?|reits?"
)
_NOT_SHARES = _whole_words(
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
_UNLISTED = _whole_words("no market|unlisted|nicht notiert|non cotee?|non quotato|no cotiza\\w*")
_CLAIM = _whole_words("cvr|escrow|rights?|rts|warrants?|contra")
_FUND = _whole_words("etf|ucits|fund|fonds")


def id_of(line: Line, identifier: str) -> str:
    """Returns a line's value in the column `identifier`, or its ISIN if that is blank."""
    return line[identifier] or line["isin"]


def is_share(line: Line, identifier: str) -> bool:
    """Says whether a line is a listed share. The line's class decides if it has one, and otherwise its name."""
    name = id_of(line, identifier).upper()
    if not name or re.match(r"CASH_|[-_](CURRENCY|CASH)", name) or _UNLISTED.search(unaccented(line["exchange"])):
        return False
    if line["asset_class"]:
        return bool(_SHARES.search(line["asset_class"])) and not _NOT_SHARES.search(line["asset_class"])
    if line["share_class"]:
        return not _NOT_SHARES.search(unaccented(line["share_class"]))
    return not _CASH.search(line["name"]) and not _NOT_SHARES.search(line["sector"])


def is_fund(line: Line) -> bool:
    """Says whether a line is a holding of another fund."""
    return bool(_FUND.search(line["name"]))


def told_apart(lines: Sequence[Line], identifier: str) -> list[str | None]:
    """Returns a security id for each line, or None for a right or a warrant that has the id of a share.

    Lines with the same ticker get a suffix that tells them apart, as in `SAN.ES` and `SAN.FR`. Lines that nothing tells
    apart get the same id.
    """
    lines_by_id = defaultdict(list)
    ids_by_row: dict[int, str | None] = {}
    for line in lines:
        lines_by_id[id_of(line, identifier)].append(line)
    for name, group in lines_by_id.items():
        if len(group) > 1:
            shares = [line for line in group if not _CLAIM.search(line["name"])]
            if shares:
                # Every line gets None here, and the shares get their ids below.
                ids_by_row |= dict.fromkeys(line.row for line in group)
                group = shares
        possible_suffixes = [
            [country_of(line) or "" for line in group],
            [mic_of(line) or slug(line["exchange"]).upper() for line in group],
            *([line[role] for line in group] for role in (*IDENTIFIERS, "currency")),
            [slug(line["name"]).upper() for line in group],
        ]
        # The best suffix is the first that has the most different values, and no blank.
        suffixes = max(possible_suffixes, key=lambda values: len(set(values)) if all(values) else 0)
        suffixes_differ = len(set(suffixes)) > 1
        for line, suffix in zip(group, suffixes, strict=True):
            ids_by_row[line.row] = f"{name}.{suffix}" if suffixes_differ else name
    return [ids_by_row[line.row] for line in lines]


def country_of(line: Line) -> str | None:
    """Returns the two-letter code of a line's country, which may be given as a code or in one of five languages."""
    return _countries().get(unaccented(line["country"]).lower())


@cache
def _countries() -> dict[str, str]:
    """Returns the code of each country, by its code and its names in lower case without accents."""
    places = [
        (code, name)
        for language in ("it", "es", "fr", "de", "en")
        for code, name in Locale(language).territories.items()
    ]
    codes = {unaccented(text).lower(): code for code, name in places if code.isalpha() for text in (name, code)}
    return codes | _PLACES


def mic_of(line: Line) -> str | None:
    """Returns the MIC of a line's exchange if that is a US exchange, and otherwise None."""
    name = line["exchange"].lower()
    # Nasdaq OMX runs the Nordic exchanges.
    if "omx" in name:
        return None
    for start, mic in _EXCHANGES.items():
        if f"{name} ".startswith(f"{start} "):
            return mic
    return None
