"""Turns a fund's holdings file into securities, a composition, and the rulebook of an index that shadows the fund."""

import datetime as dt
import re
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np
from babel.numbers import get_territory_currencies

from index_pipelines.errors import InputError
from index_pipelines.ingest.downloads.fund_identity import fund_of
from index_pipelines.ingest.downloads.holdings_lines import (
    country_of,
    id_of,
    is_fund,
    is_share,
    is_total,
    mic_of,
    told_apart,
)
from index_pipelines.ingest.downloads.holdings_tables import AMOUNTS, IDENTIFIERS, Line, Table, fund_house, tables_in
from index_pipelines.ingest.downloads.part import Hints, IdSource, Part, exact, slug, stated_above
from index_pipelines.ingest.reading import dates, numbers
from index_pipelines.ingest.reading.cells import Conventions
from index_pipelines.ingest.reading.refusals import MendableError, UnknownTableError, either
from index_pipelines.ingest.reading.sheet import Sheet
from index_pipelines.ingest.vendors import FUND_LABELS
from index_pipelines.market.arrays import Floats
from index_pipelines.rulebook.currencies import canonical_currency, currency_codes, major_currency
from index_pipelines.rulebook.loader import build_rulebook
from index_pipelines.store.schemas.notation import DateOrder, DecimalMark
from index_pipelines.store.schemas.problems import Defect, Problem, refusal, shown
from index_pipelines.wording import listed

_AS_OF = re.compile(r"\b(as of|as at|per|zum|stand|au|al|a fecha|holdings)\b", re.IGNORECASE)
_OTHER_DATES = re.compile(
    r"incep|launch|download|export|generat|print|aufl[ae]g|herunter|lance|creation|telecharg|lancio|scaric|lanza|constitu[ct]|descarg",
    re.IGNORECASE,
)
_DEFAULT_CURRENCY = "USD"
_MOST_AS_A_FRACTION = 2


@dataclass(frozen=True)
class _HoldingsFile:
    """A holdings file, with the user's options for reading it."""

    source: str
    name: str
    sheet: Sheet
    hints: Hints
    conventions: Conventions
    notify: Callable[[str], None]


def fund_holdings(
    source: str, sheet: Sheet, file_name: str, hints: Hints, conventions: Conventions, notify: Callable[[str], None]
) -> list[Part]:
    """Returns the securities and the composition for each fund and day in a holdings file.

    Where one fund and day has several tables, the table with the most shares is used.
    """
    file = _HoldingsFile(source, file_name, sheet, hints, conventions, notify)
    tables = tables_in(sheet)
    _require_saved_values(source, sheet, tables)
    sheet = replace(sheet, title=list(tables[0].title) if tables else [], problems=[])
    tables_by_fund_and_day: dict[tuple[str, dt.date], list[Table]] = defaultdict(list)
    for table in tables:
        for key, lines in _by_fund_and_day(file, table, tables[0]).items():
            tables_by_fund_and_day[key].append(replace(table, lines=lines))
    if hints.index and len({fund for fund, _ in tables_by_fund_and_day}) > 1:
        raise InputError(f"{source} holds several funds, so --index cannot name it. Leave that out.")
    parts = []
    for (fund, day), day_tables in tables_by_fund_and_day.items():
        table = max(day_tables, key=_count_of_shares)
        if not _count_of_shares(table):
            what = "only other funds" if any(map(is_fund, table.lines)) else "no shares"
            raise UnknownTableError(f"{source} lists {what}. Download the holdings of a fund that holds shares itself.")
        if len(day_tables) > 1:
            others = "; ".join(
                f"row {other.header_row}, with {other.lines[0]}" for other in day_tables if other is not table
            )
            notify(
                f"{source}: used the table at row {table.header_row}, which holds shares. Left out the one at {others}."
            )
        parts += _composition_parts(replace(file, sheet=sheet), table, fund, day, file.sheet.problems)
    if not parts:
        raise UnknownTableError(f"{source} lists no shares. Download an equity fund's holdings.")
    return parts


def _require_saved_values(source: str, sheet: Sheet, tables: Sequence[Table]) -> None:
    """Refuses a formula with no saved value that stands for an id or an amount, as its line would be left out."""
    faults = []
    for table in tables:
        amount_role = next(role for role in AMOUNTS if role in table.roles)
        headers = {table.headers[table.roles[role]] for role in (*IDENTIFIERS, amount_role) if role in table.roles}
        # A total below the last line does not matter.
        last_row = table.lines[-1].row if table.lines else max(sheet.rows, default=0)
        faults += [
            problem
            for problem in sheet.problems
            if problem.defect is Defect.UNSAVED_FORMULA
            and problem.column in headers
            and (problem.row <= last_row or _is_named(sheet, table, problem.row))
        ]
    if faults:
        raise refusal(source, faults)


def _is_named(sheet: Sheet, table: Table, row: int) -> bool:
    """Says whether a row of a sheet has an identifier other than the word for a total."""
    line = sheet.take(np.flatnonzero(sheet.rows == row))
    codes = [text for role in IDENTIFIERS if role in table.roles for text in line.texts(table.roles[role])]
    return any(code and not is_total(code) for code in codes)


def _identifier_role(table: Table) -> str:
    """Returns the column that identifies a table's securities: the first of ticker, ISIN and code that has values."""
    return next((role for role in IDENTIFIERS if any(line[role] for line in table.lines)), IDENTIFIERS[0])


def _count_of_shares(table: Table) -> int:
    """Counts a table's lines that are listed shares, and not units of another fund."""
    # Vanguard names the asset class of a whole table in the line above it.
    if any(re.match(r"fixed income|bonds?\b|short-term", line[0], re.IGNORECASE) for line in table.title[-1:]):
        return 0
    identifier = _identifier_role(table)
    return sum(is_share(line, identifier) and not is_fund(line) for line in table.lines)


def _by_fund_and_day(file: _HoldingsFile, table: Table, first: Table) -> dict[tuple[str, dt.date], list[Line]]:
    """Groups a table's lines by fund and day. `first` is the file's first table, whose title may give the day."""
    date_texts = [line["date"] for line in table.lines if line["date"]]
    days = {}
    if not file.hints.date or len(set(date_texts)) > 1:
        days = _parse_days(file, dict.fromkeys(date_texts))
    if file.hints.date and len(set(days.values())) > 1:
        raise InputError(f"{file.source} has several dates of its own, so --date cannot give one. Leave that out.")
    if not table.lines:
        return {}
    if file.hints.date:
        default_day = file.hints.date
    elif days:
        default_day = next(iter(days.values()))
    else:
        default_day = _day_of_holdings(file, table, first)
    groups: dict[tuple[str, dt.date], list[Line]] = defaultdict(list)
    spellings: dict[str, str] = {}
    for line in table.lines:
        # Two spellings of one ticker give one index id, so they must give one composition.
        fund = line["fund"] or table.lines[0]["fund"]
        fund = spellings.setdefault(slug(fund), fund)
        groups[fund, days.get(line["date"], default_day)].append(line)
    return groups


def _parse_days(file: _HoldingsFile, texts: Collection[str]) -> dict[str, dt.date]:
    """Returns the date that each text stands for, and refuses a text that is ambiguous or is not a date."""
    order = file.conventions.date_order or dates.settled_order(texts)
    if order is None and (ambiguous := next(filter(dates.needs_order, texts), None)):
        raise MendableError(
            f"{file.source}: its date '{ambiguous}' is ambiguous. {file.conventions.ask_for_date_order}.",
            either("--date-order", *DateOrder),
        )
    days = {text: dates.parse_date(text, order, counts_from_1904=file.sheet.counts_from_1904) for text in texts}
    if faulty := [shown(text) for text, day in days.items() if not day]:
        raise InputError(f"{file.source}, column date: {listed(faulty)} is not a date. Write it as YYYY-MM-DD.")
    return {text: day for text, day in days.items() if day}


def _day_of_holdings(file: _HoldingsFile, table: Table, first: Table) -> dt.date:
    """Returns the day of a table that has no date column.

    The day comes from the title above the table or above the file's first table, or else from the name of the worksheet
    or the file.
    """
    for titled_table in (table, first):
        title_lines = [dates.unaccented(" ".join(cells)) for cells in titled_table.title]
        lines = [line for line in title_lines if not _OTHER_DATES.search(line) and len(line) < 200]
        # The last line with words such as "as of" is tried first, and then all the lines together.
        as_of_lines = [line for line in lines if _AS_OF.search(line)]
        for searched_lines in (as_of_lines[-1:], lines):
            texts = [text for line in searched_lines for text in dates.dates_within(line)]
            days = set(_parse_days(file, texts).values())
            if len(days) == 1:
                return days.pop()
    for name in (file.sheet.page, file.name):
        texts = dates.dates_within(name.replace("_", " "))
        if len(texts) == 1:
            [day] = _parse_days(file, texts).values()
            file.notify(f"{file.source}: took the date {day} from the name {name}. If that is wrong, pass --date.")
            return day
    raise InputError(f"{file.source} does not say which day its holdings are of. Pass --date YYYY-MM-DD.")


def _composition_parts(
    file: _HoldingsFile, table: Table, fund: str, day: dt.date, problems: Sequence[Problem]
) -> list[Part]:
    """Returns two parts for one fund on one day: its securities, and its composition with the shadow rulebook.

    The composition is by index shares if the table has quantities, and otherwise by weight.
    """
    source = file.source
    identifier = _identifier_role(table)
    shares = [line for line in table.lines if is_share(line, identifier)]
    role = next((role for role in AMOUNTS if any(line[role] for line in shares)), AMOUNTS[0])
    amounts = _amounts(file, table, shares, role, problems)
    shares = [line for line in shares if amounts.get(line.row, 0) > 0]
    held: dict[str, list[Line]] = defaultdict(list)
    for line, security_id in zip(shares, told_apart(shares, identifier), strict=True):
        held[security_id].append(line)
    if not held:
        raise InputError(f"{source} has no share with a quantity or a weight. Download the full holdings.")
    kept = {line.row for lines in held.values() for line in lines}
    left_out = [str(line) for line in table.lines if line.row not in kept]
    if left_out:
        what = "line that is not a listed share" if len(left_out) == 1 else "lines that are not listed shares"
        file.notify(f"{source}: left out {len(left_out)} {what} with an amount: {'; '.join(left_out)}.")
    renamed = [f"{lines[0]} is {name}" for name, lines in held.items() if name != id_of(lines[0], identifier)]
    if renamed:
        file.notify(f"{source}: told apart the lines that share an identifier: {'; '.join(renamed)}.")
    summed = [name for name, lines in held.items() if len(lines) > 1]
    if summed:
        file.notify(f"{source}: added up the lines of {', '.join(summed)}, which nothing tells apart.")
    totals = np.array([sum(amounts[line.row] for line in security_lines) for security_lines in held.values()])
    lines = [security_lines[0] for security_lines in held.values()]
    if role == "weight":
        file.notify(
            f"{source}: has no quantities. The weights of its shares sum to {totals.sum():.6g}, and are scaled to 1."
        )
    shadowed = fund_of(file.sheet, file.name, fund, file.hints.index)
    index_id = shadowed.index_id
    name = "the fund" if shadowed.id_source is IdSource.DEFAULT else shadowed.name or shadowed.isin or "the fund"
    _note_columns_read(file, table, role)
    currencies = _currencies(file, lines)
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
    figures = _stated_figures(file, table, list(held.values()), None if role == "weight" else totals)
    figures |= {"weight": totals / totals.sum()} if role == "weight" else {"index_shares": totals}
    composition = sheet.rebuilt(
        index_id=index_id,
        date=day.isoformat(),
        security_id=list(held),
        fund_name=shadowed.name,
        fund_isin=shadowed.isin,
        **{column: list(map(exact, values)) for column, values in figures.items()},
    )
    stated_currencies = [line["fund_currency"] for line in lines] + [stated_above(file.sheet, *FUND_LABELS["currency"])]
    codes = (canonical_currency(text) for text in stated_currencies if text)
    valued_in = next((code for code in codes if code in currency_codes()), None)
    if not (valued_in or file.hints.currency) and lines[0]["fund_currency"]:
        complaint = f"{shown(lines[0]['fund_currency'])} is not an ISO currency code. Correct it, or give --currency."
        raise refusal(source, [Problem(lines[0].row, table.headers[table.roles["fund_currency"]], complaint)])
    rules = {
        "id": index_id,
        "name": f"{name}, shadow calculation",
        "currency": file.hints.currency or valued_in or _commonest_currency([line["currency"] for line in lines]),
        "calendar": "XNYS" if set(currencies) == {"USD"} else "weekdays",
        "base_date": day,
        "base_value": 1000,
        "variants": ["price", "gross"],
        "treatment": "ice",
        "composition": "supplied",
        "assumptions": ["The fund's holdings of shares stand for the index. Its cash, futures and costs are left out."],
    }
    house = fund_house(table.headers)
    layout = f", in the layout of {house}" if house else ""
    file.notify(f"{source}: read as the holdings of {name} on {day}{layout}, for the index {index_id}.")
    return [
        Part("securities", securities, adds_only=True),
        Part("compositions", composition, rulebook=build_rulebook(rules, source), id_source=shadowed.id_source),
    ]


def _note_columns_read(file: _HoldingsFile, table: Table, amount_role: str) -> None:
    """Notes the columns of a table of holdings that are read, and names the countries in it that are not known."""
    uses = {"sector": "industry", "exchange": "mic", "asset_class": "the test for a share"}
    uses |= {"share_class": "the test for a share"} | dict.fromkeys(
        ("weight", "value", "price"), "a test of the closes"
    )
    uses[amount_role] = "weight" if amount_role == "weight" else "index_shares"
    if table.header_row != file.sheet.header_row:
        file.sheet.note_labels(table.headers)
    for role, position in table.roles.items():
        file.sheet.note_read(position, uses.get(role, role))
    identifier = _identifier_role(table)
    unknown = {line["country"] for line in table.lines if is_share(line, identifier) and not country_of(line)} - {""}
    if unknown:
        file.notify(f"{file.source}: these are not known as countries, and are left blank: {listed(sorted(unknown))}.")


def _stated_figures(
    file: _HoldingsFile, table: Table, securities: Sequence[Sequence[Line]], quantities: Floats | None
) -> dict[str, Floats]:
    """Returns the `stated_price` and the `weight` that the file has for each security, to test the closes against.

    `securities` has the lines of each security. A figure that is missing or unreadable is NaN, as no level needs it.
    """
    mark = _decimal_mark(file, table)

    def figure(line: Line, role: str) -> float:
        is_readable = mark is not None or not numbers.needs_mark(line[role])
        number = numbers.parse_number(line[role].removesuffix("%"), mark or DecimalMark.POINT) if is_readable else None
        return number if number and 0 < number < np.inf else np.nan

    def totals(role: str) -> Floats:
        return np.array([sum(figure(line, role) for line in lines) for lines in securities])

    unread = [
        str(line.row)
        for lines in securities
        for line in lines
        if any(_is_unreadable(line[role], mark) for role in ("price", "value", "weight"))
    ]
    if unread:
        file.notify(f"{file.source}, row {listed(unread)}: a price, value or weight is unreadable, and tests no close.")
    prices = np.array([figure(lines[0], "price") for lines in securities])
    if quantities is None:
        return {"stated_price": prices}
    # Values are all in the fund's currency, and are not rounded as the price of a penny share is.
    values_per_share = totals("value") / quantities
    weights = totals("weight")
    # The weights of a whole fund add up to about 1 or about 100.
    if np.nansum(weights) > _MOST_AS_A_FRACTION:
        weights = np.round(weights / 100, 12)
    return {
        "stated_price": np.where(np.isnan(values_per_share), prices, values_per_share),
        "weight": np.where(weights <= 1, weights, np.nan),
    }


def _is_unreadable(text: str, mark: DecimalMark | None) -> bool:
    """Says whether a cell has digits and yet is no number. One such as "<0.01" is only too small to count."""
    has_digits = any(map(str.isdigit, text)) and not text.startswith("<")
    return has_digits and numbers.parse_number(text, mark or DecimalMark.POINT) is None


def _decimal_mark(file: _HoldingsFile, table: Table) -> DecimalMark | None:
    """Returns the decimal mark that the user has given, or that any of a table's numbers shows."""
    texts = (line[column] for column in ("value", "price", "weight", "quantity") for line in table.lines)
    return file.conventions.decimal or numbers.settled_mark(texts)


def _amounts(
    file: _HoldingsFile, table: Table, shares: Sequence[Line], role: str, problems: Sequence[Problem]
) -> dict[int, float]:
    """Returns the quantity or the weight of each share, by row number. `role` says which of the two."""
    mark = _decimal_mark(file, table)
    rows = {line.row for line in table.lines}
    header = table.headers[table.roles.get(role, 0)]
    amounts = {}
    faults = [problem for problem in problems if problem.defect is Defect.CUT_OFF and problem.row in rows]
    faults += [
        Problem(row, table.headers[-1], "more cells than headers. Put quotes around a value with a delimiter.")
        for row in table.overfull
        if row in rows
    ]
    for line in shares:
        # An amount such as "<0.01" is too small to count.
        if not line[role] or line[role].startswith("<"):
            continue
        amount = numbers.parse_number(line[role], mark or DecimalMark.POINT)
        if amount is None:
            faults.append(Problem(line.row, header, f"{shown(line[role])} is not a number. Correct it."))
        elif mark is None and numbers.needs_mark(line[role]):
            complaint = f"{shown(line[role])} is ambiguous. {file.conventions.ask_for_decimal}."
            faults.append(Problem(line.row, header, complaint, Defect.DECIMAL_MARK))
        else:
            amounts[line.row] = amount
    if faults:
        raise refusal(file.source, faults)
    return amounts


def _currencies(file: _HoldingsFile, lines: Sequence[Line]) -> list[str]:
    """Returns each line's currency: the stated one, or else its country's, or else that of `--currency` or USD."""
    default_currency = file.hints.currency or _DEFAULT_CURRENCY
    # A US fund's few foreign companies are listed in the US, so countries count only if over a fifth are foreign.
    is_abroad = sum(country_of(line) not in ("US", None) for line in lines) > len(lines) / 5

    def assumed_currency(line: Line) -> str:
        country = country_of(line)
        national_currencies = get_territory_currencies(country) if country else []
        return str(national_currencies[0]) if national_currencies and is_abroad else default_currency

    currencies = [line["currency"] or assumed_currency(line) for line in lines]
    if lacking := sum(not line["currency"] for line in lines):
        assumed = "its country's currency" if is_abroad else default_currency
        subject = "line states" if lacking == 1 else "lines state"
        file.notify(
            f"{file.source}: {lacking:,} {subject} no currency. Each that is not yet in securities is recorded in "
            f"{assumed}. If that is wrong, load its row into securities."
        )
    if "GBP" in currencies:
        file.notify(
            f"{file.source}: London shares are recorded in GBP. If your prices are in pence, load them in securities "
            "as GBX."
        )
    return currencies


def _commonest_currency(currencies: Sequence[str]) -> str:
    """Returns the major unit of the commonest currency.

    Unknown codes are skipped here. They are refused with their rows when `securities` is built.
    """
    counts = Counter(code for code in map(canonical_currency, currencies) if code in currency_codes())
    return major_currency(max(counts, key=lambda code: counts[code], default=_DEFAULT_CURRENCY))
