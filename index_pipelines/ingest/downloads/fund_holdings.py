"""A fund's holdings: its securities, its composition, and the index that shadows it."""

import datetime as dt
import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from babel.numbers import get_territory_currencies

from index_pipelines.errors import InputError
from index_pipelines.ingest.downloads.holdings_lines import country_of, id_of, is_fund, is_share, mic_of, told_apart
from index_pipelines.ingest.downloads.holdings_tables import AMOUNTS, IDENTIFIERS, Line, Table, fund_house, tables_in
from index_pipelines.ingest.downloads.part import Hints, Part, UnknownTableError, exact, slug, stated_above, ticker_in
from index_pipelines.ingest.reading import dates, numbers
from index_pipelines.ingest.reading.cells import Conventions
from index_pipelines.ingest.reading.sheet import Sheet
from index_pipelines.rulebook.currencies import canonical_currency, currency_codes, major_unit
from index_pipelines.rulebook.loader import build_rulebook
from index_pipelines.store.schemas.notation import DecimalMark
from index_pipelines.store.schemas.problems import Problem, refusal, shown

_AS_OF = re.compile(r"\b(as of|as at|per|zum|stand|au|al|a fecha|holdings)\b", re.IGNORECASE)
_OTHER_DATES = re.compile(
    r"incep|launch|download|aufl[ae]g|herunter|lance|creation|telecharg|lancio|scaric|lanza|constitu[ct]|descarg",
    re.IGNORECASE,
)
_LAST_RESORT = "USD"


@dataclass(frozen=True)
class _File:
    """What every part of the reading needs."""

    source: str
    name: str
    sheet: Sheet
    hints: Hints
    conventions: Conventions
    notify: Callable[[str], None]


def fund_holdings(
    source: str, sheet: Sheet, file_name: str, hints: Hints, conventions: Conventions, notify: Callable[[str], None]
) -> list[Part]:
    """The shares that a fund holds become its index's composition. Where a day has several tables, one is used."""
    file, tables = _File(source, file_name, sheet, hints, conventions, notify), tables_in(sheet)
    sheet = replace(sheet, title=[line for table in tables[:1] for line in table.title], problems=[])
    found: dict[tuple[str, dt.date], list[Table]] = defaultdict(list)
    for table in tables:
        for key, lines in _by_fund_and_day(file, table, tables[0]).items():
            found[key].append(replace(table, lines=lines))
    if hints.index and len({fund for fund, _ in found}) > 1:
        raise InputError(f"{source} holds several funds, so --index cannot name it. Leave that out.")
    parts = []
    for (fund, day), own in found.items():
        table = max(own, key=_count_of_shares)
        if not _count_of_shares(table):
            what = "only other funds" if any(map(is_fund, table.lines)) else "no shares"
            raise UnknownTableError(f"{source} lists {what}. Download the holdings of a fund that holds shares itself.")
        if len(own) > 1:
            others = "; ".join(f"row {other.header_row}, with {other.lines[0]}" for other in own if other is not table)
            notify(
                f"{source}: used the table at row {table.header_row}, which holds shares. Left out the one at {others}."
            )
        parts += _composition(replace(file, sheet=sheet), table, fund, day, file.sheet.problems)
    if not parts:
        raise UnknownTableError(f"{source} lists no shares. Download an equity fund's holdings.")
    return parts


def _identifier(table: Table) -> str:
    return next((role for role in IDENTIFIERS if any(line[role] for line in table.lines)), IDENTIFIERS[0])


def _count_of_shares(table: Table) -> int:
    # Vanguard names the class of a whole table in the line above it.
    if any(re.match(r"fixed income|bonds?\b|short-term", line[0], re.IGNORECASE) for line in table.title[-1:]):
        return 0
    identifier = _identifier(table)
    return sum(is_share(line, identifier) and not is_fund(line) for line in table.lines)


def _by_fund_and_day(file: _File, table: Table, first: Table) -> dict[tuple[str, dt.date], list[Line]]:
    dated = [line["date"] for line in table.lines if line["date"]]
    days = _days(file, dict.fromkeys(dated)) if not file.hints.date or len(set(dated)) > 1 else {}
    if file.hints.date and len(set(days.values())) > 1:
        raise InputError(f"{file.source} has several dates of its own, so --date cannot give one. Leave that out.")
    usual = file.hints.date or (
        next(iter(days.values())) if days else _as_of(file, table, first) if table.lines else None
    )
    found: dict[tuple[str, dt.date], list[Line]] = defaultdict(list)
    for line in table.lines if usual else ():
        assert usual
        found[line["fund"] or table.lines[0]["fund"], days.get(line["date"], usual)].append(line)
    return found


def _days(file: _File, texts: Iterable[str]) -> dict[str, dt.date]:
    order, days = file.conventions.date_order or dates.settled_order(texts), {}
    for text in texts:
        if order is None and dates.needs_order(text):
            raise InputError(f"{file.source}: its date '{text}' is ambiguous. {file.conventions.ask_for_date_order}.")
        if not (day := dates.parse_date(text, order)):
            raise InputError(f"{file.source}, column date: {shown(text)} is not a date. Write it as YYYY-MM-DD.")
        days[text] = day
    return days


def _as_of(file: _File, table: Table, first: Table) -> dt.date:
    """From the lines above the table or the first table, or else the name of the worksheet or the file."""
    for own in (table, first):
        lines = [
            text
            for line in own.title
            if not _OTHER_DATES.search(text := dates.unaccented(" ".join(line))) and len(text) < 200
        ]
        for told in ([line for line in lines if _AS_OF.search(line)][-1:], lines):
            if (
                len(days := set(_days(file, [text for line in told for text in dates.dates_within(line)]).values()))
                == 1
            ):
                return days.pop()
    for name in (file.sheet.page, file.name):
        if len(texts := dates.dates_within(name.replace("_", " "))) == 1:
            [day] = _days(file, texts).values()
            file.notify(f"{file.source}: took the date {day} from the name {name}. If that is wrong, pass --date.")
            return day
    raise InputError(f"{file.source} does not say which day its holdings are of. Pass --date YYYY-MM-DD.")


def _composition(file: _File, table: Table, fund: str, day: dt.date, problems: Sequence[Problem]) -> list[Part]:
    source, identifier = file.source, _identifier(table)
    shares = [line for line in table.lines if is_share(line, identifier)]
    role = next((role for role in AMOUNTS if any(line[role] for line in shares)), AMOUNTS[0])
    amounts = _amounts(file, table, shares, role, problems)
    shares = [line for line in shares if amounts.get(line.row, 0) > 0]
    held: dict[str, list[Line]] = defaultdict(list)
    for line, security_id in zip(shares, told_apart(shares, identifier), strict=True):
        if security_id:
            held[security_id].append(line)
    if not held:
        raise InputError(f"{source} has no share with a quantity or a weight. Download the full holdings.")
    kept = {line.row for lines in held.values() for line in lines}
    if left_out := [str(line) for line in table.lines if line.row not in kept]:
        file.notify(
            f"{source}: left out {len(left_out)} lines that are not listed shares with an amount: "
            f"{'; '.join(left_out)}."
        )
    if renamed := [f"{lines[0]} is {name}" for name, lines in held.items() if name != id_of(lines[0], identifier)]:
        file.notify(f"{source}: told apart the lines that share an identifier: {'; '.join(renamed)}.")
    if summed := [name for name, lines in held.items() if len(lines) > 1]:
        file.notify(f"{source}: added up the lines of {', '.join(summed)}, which nothing tells apart.")
    totals, lines = (
        np.array([sum(amounts[line.row] for line in own) for own in held.values()]),
        [own[0] for own in held.values()],
    )
    if role == "weight":
        file.notify(
            f"{source}: has no quantities. The weights of its shares sum to {totals.sum():.6g}, and are scaled to 1."
        )
    (index_id, name), currencies = _fund(file, fund), _currencies(file, lines)
    sheet = replace(file.sheet, rows=np.array([line.row for line in lines]))
    texts = {
        column: [line[role] for line in lines]
        for column, role in (("ticker", "ticker"), ("isin", "isin"), ("name", "name"), ("industry", "sector"))
    }
    securities = sheet.rebuilt(
        security_id=list(held),
        currency=currencies,
        country=list(map(country_of, lines)),
        mic=list(map(mic_of, lines)),
        **texts,
    )
    column, values = ("weight", totals / totals.sum()) if role == "weight" else ("index_shares", totals)
    composition = sheet.rebuilt(
        index_id=index_id, date=day.isoformat(), security_id=list(held), **{column: list(map(exact, values))}
    )
    valued_in = lines[0]["fund_currency"] or stated_above(
        file.sheet, "base_currency", "fund_currency", "devise_de_référence"
    )
    rules = {
        "id": index_id,
        "name": f"{name}, shadow calculation",
        "currency": file.hints.currency or valued_in or _commonest([line["currency"] for line in lines]),
        "calendar": "XNYS" if set(currencies) == {"USD"} else "weekdays",
        "base_date": day,
        "base_value": 1000,
        "variants": ["price", "gross"],
        "treatment": "ice",
        "composition": "supplied",
        "assumptions": ["The fund's holdings of shares stand for the index. Its cash, futures and costs are left out."],
    }
    layout = f", in the layout of {house}" if (house := fund_house(table.headers)) else ""
    file.notify(f"{source}: read as the holdings of {name} on {day}{layout}, for the index {index_id}.")
    return [
        Part("securities", securities, adds_only=True),
        Part("compositions", composition, rulebook=build_rulebook(rules, source)),
    ]


def _amounts(
    file: _File, table: Table, shares: Sequence[Line], role: str, problems: Sequence[Problem]
) -> dict[int, float]:
    """By row. All the table's numbers help to show the decimal mark."""
    texts = (line[own] for own in ("value", "price", "weight", "quantity") for line in table.lines)
    mark = file.conventions.decimal or numbers.settled_mark(texts)
    rows, header, amounts = {line.row for line in table.lines}, table.headers[table.roles.get(role, 0)], {}
    faults = [problem for problem in problems if problem.is_cut_off and problem.row in rows]
    faults += [
        Problem(row, table.headers[-1], "more cells than headers. Put quotes around a value with a delimiter.")
        for row in table.overfull
        if row in rows
    ]
    for line in (line for line in shares if line[role] and not line[role].startswith("<")):
        if (amount := numbers.parse_number(line[role], mark or DecimalMark.POINT)) is None:
            faults.append(Problem(line.row, header, f"{shown(line[role])} is not a number. Correct it."))
        elif mark is None and numbers.needs_mark(line[role]):
            faults.append(
                Problem(line.row, header, f"{shown(line[role])} is ambiguous. {file.conventions.ask_for_decimal}.")
            )
        else:
            amounts[line.row] = amount
    if faults:
        raise refusal(file.source, faults)
    return amounts


def _currencies(file: _File, lines: Sequence[Line]) -> list[str]:
    """Each line's: as stated, else that of its country, else the fund's."""

    def assumed(line: Line) -> str:
        national = get_territory_currencies(country) if (country := country_of(line)) else []
        return str(national[0]) if national and is_abroad else file.hints.currency or _LAST_RESORT

    # A US fund's few foreign companies are listed in the US.
    is_abroad = sum(country_of(line) not in ("US", None) for line in lines) > len(lines) / 5
    currencies = [line["currency"] or assumed(line) for line in lines]
    if lacking := sum(not line["currency"] for line in lines):
        how = "its country's" if is_abroad else file.hints.currency or _LAST_RESORT
        file.notify(
            f"{file.source}: {lacking:,} lines state no currency. Each that is not yet in securities is set down in "
            f"{how}. If that is wrong, load its row into securities."
        )
    if "GBP" in currencies:
        file.notify(
            f"{file.source}: London shares are set down in GBP. If your prices are in pence, load them in securities "
            "as GBX."
        )
    return currencies


def _commonest(currencies: Sequence[str]) -> str:
    """One that is no currency is refused with its row, as `securities` is built."""
    known = Counter(code for code in map(canonical_currency, currencies) if code in currency_codes())
    return major_unit(max(known, key=lambda code: known[code], default=_LAST_RESORT))[0]


def _fund(file: _File, fund: str) -> tuple[str, str]:
    """An id for the index, and the fund's name."""
    alone = [cells[0] for line in file.sheet.title if len(cells := list(filter(None, line))) == 1]
    alone = [text for text in alone if not dates.dates_within(text) and text.lower() != "holdings details"]
    name = stated_above(file.sheet, "fund_name", "nom_du_fonds", "fondsname") or next(iter(alone), fund or "the fund")
    ticker = re.search(r"\(([A-Z]{2,5})\)$", name)
    short = fund or stated_above(file.sheet, "ticker_symbol") or ticker_in(file.name) or (ticker[1] if ticker else name)
    return file.hints.index or slug(short) or "fund", name
