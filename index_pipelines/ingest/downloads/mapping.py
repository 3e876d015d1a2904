"""A layout that a user describes: which headers are our columns. It can be saved, for a feed that comes every day."""

import re
import shlex
from collections.abc import Sequence
from dataclasses import asdict, replace
from fnmatch import fnmatch
from glob import escape
from typing import Any, Literal

from pydantic import Field

from index_pipelines.errors import InputError, suggestion
from index_pipelines.ingest.downloads.holdings_tables import roles_in
from index_pipelines.ingest.downloads.part import Hints
from index_pipelines.ingest.downloads.wide_prices import security_columns
from index_pipelines.ingest.reading.cells import Conventions
from index_pipelines.ingest.reading.names import find_column, header_score, squashed, synonyms
from index_pipelines.ingest.reading.sheet import Sheet
from index_pipelines.ingest.vendors import HOLDING_COLUMNS, PRICE_COLUMNS
from index_pipelines.rulebook.section import Section
from index_pipelines.store.schemas.inputs import SCHEMAS
from index_pipelines.store.schemas.notation import DateOrder, DecimalMark

_DATE_IN_A_NAME = r"(?<!\d)(\d{4}[-._]?\d\d[-._]?\d\d([-._T]?\d{4,6})?|\d\d?[-._]\d\d?[-._]\d{2,4})(?!\d)"


class SavedLayout(Section):
    """The options of a `load`, for each later file with the same headers and a name that fits."""

    headers: list[str]
    files: str = "*"
    table: str | None = None
    security: str | None = None
    index: str | None = None
    adjusted_for: Literal["nothing", "splits", "dividends"] | None = None
    variant: str | None = None
    currency: str | None = None
    column: str | None = None
    rate_id: str | None = None
    unit: Literal["percent", "fraction"] | None = None
    date_order: DateOrder | None = None
    decimal: DecimalMark | None = None
    ignored: list[str] = Field(default_factory=list)
    mapping: dict[str, str] = Field(default_factory=dict)

    @classmethod
    def of(cls, file_name: str, headers: Sequence[str], hints: Hints, conventions: Conventions) -> "SavedLayout":
        """Options that say whose data it is serve only files of the same name, but for its date."""
        options = {
            name: value
            for name, value in (asdict(hints) | asdict(conventions)).items()
            if value and name in cls.model_fields
        }
        is_named = {"security", "index", "rate_id"} & options.keys()
        files = re.sub(_DATE_IN_A_NAME, "*", escape(file_name)) if is_named else "*"
        return cls(headers=[header.strip() for header in headers if header.strip()], files=files, **options)

    def fits(self, file_name: str, headers: Sequence[str]) -> bool:
        return set(map(squashed, headers)) - {""} == set(map(squashed, self.headers)) - {""} and fnmatch(
            file_name, self.files
        )

    def under(self, hints: Hints, conventions: Conventions) -> tuple[Hints, Conventions]:
        """Its options, where the user gives none. Its conventions come before a home's."""
        given: dict[str, Any] = {name: value or getattr(self, name, None) for name, value in asdict(hints).items()}
        return Hints(**given), Conventions(
            self.date_order or conventions.date_order, self.decimal or conventions.decimal, conventions.settled_by
        )


def mapped(source: str, sheet: Sheet, hints: Hints) -> Sheet:
    """The sheet under our names, less the columns to ignore and any that had one of those names."""
    if not hints.mapping and not hints.ignored:
        return sheet

    def position(header: str) -> int:
        exact = [at for at, own in enumerate(sheet.headers) if own.strip() == header.strip()]
        if (at := exact[0] if exact else find_column(sheet.headers, header)) is None:
            raise InputError(
                f"{source}, row {sheet.header_row}: has no column '{header}'. "
                f"{suggestion(header, filter(None, map(str.strip, sheet.headers)))}"
            )
        return at

    known = {name for schema in SCHEMAS.values() for name in schema.columns} | {
        *HOLDING_COLUMNS,
        *PRICE_COLUMNS,
        "status",
    }
    for name in (name for name in hints.mapping if name not in known and hints.table != "attributes"):
        raise InputError(
            f"--map {name}=...: no table has a column '{name}'. Write ours first. {suggestion(name, known)}".rstrip()
        )
    names = {position(header): name for name, header in hints.mapping.items()}
    spelt = {"code": "identifier", "value": "market_value", "share_class": "class_of_shares"}
    ours = {at: spelt.get(name, name) + " (%)" * ("%" in sheet.headers[at]) for at, name in names.items()}
    dropped = [
        at
        for at, header in enumerate(sheet.headers)
        if at not in ours and squashed(header) in map(squashed, ours.values())
    ]
    sheet_headers = [ours.get(at, header) for at, header in enumerate(sheet.headers)]
    return replace(sheet, headers=sheet_headers).without(*dropped, *map(position, hints.ignored))


def no_layout_fits(source: str, file_name: str, sheet: Sheet) -> str:
    """Lists the columns, names the nearest table, and shows the command that maps one to the other."""
    headers, roles = [header.strip() for header in sheet.headers if header.strip()], roles_in(sheet.headers)
    found = {
        name: {column: find_column(headers, column, *synonyms(column)) for column in schema.columns}
        for name, schema in SCHEMAS.items()
    }
    lacking = {
        name: [column for column, at in own.items() if at is None and not SCHEMAS[name].columns[column].nullable]
        for name, own in found.items()
    }

    def nearness(name: str) -> tuple[float, bool]:
        return len(set(found[name].values()) - {None}) - len(lacking[name]) / 2, name == "prices"

    table = max(SCHEMAS, key=nearness)
    options, missing, nearest = f" --table {table}", lacking[table], table
    wanted = [
        name
        for name, any_of in (("ticker", {"ticker", "isin", "code"}), ("quantity", {"quantity", "weight"}))
        if not any_of & roles.keys()
    ]
    if wanted and len(roles) - len(wanted) / 2 > nearness(table)[0] + 1:
        options, missing, nearest = " --index ID", wanted, "a fund's holdings"
    elif (
        len(security_columns(sheet)) == len(headers) - 1
        and not header_score(sheet.headers[at] for at in security_columns(sheet))
        and len(headers) > 1
    ):
        options, missing, nearest = (
            " --table prices",
            [],
            "prices or index_levels, with a column for each security or series",
        )
    options += "".join(f" --map {column}=HEADER" for column in missing)
    hint = suggestion(file_name.partition(".")[0], SCHEMAS)
    needs = f", which also needs {' and '.join(missing)}" if missing else ""
    sentences = [
        f"{source}: no layout fits its columns, and the name starts with no table's name.",
        *[hint] * hint.startswith("Did"),
        f"Its columns are {', '.join(headers[:30])}. The nearest table is {nearest}{needs}.",
        f"Rename the file, or load it so:\n  index-pipelines load {shlex.quote(file_name)}{options}",
    ]
    return " ".join(sentences) + "\nAdd --save-as NAME, and later files with these columns need no options."
