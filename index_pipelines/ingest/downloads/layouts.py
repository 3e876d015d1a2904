"""Works out which layout a sheet has, and has it rearranged into the columns of the input tables."""

from collections.abc import Callable

import numpy as np

from index_pipelines.errors import InputError
from index_pipelines.ingest.downloads.crsp import crsp, is_crsp
from index_pipelines.ingest.downloads.fund_holdings import fund_holdings
from index_pipelines.ingest.downloads.holdings_tables import fund_house, is_holdings, roles_in
from index_pipelines.ingest.downloads.interest import interest_rates, is_fred, is_interest
from index_pipelines.ingest.downloads.mapping import mapped, with_mapped_roles_first
from index_pipelines.ingest.downloads.nearest_table import no_layout_fits
from index_pipelines.ingest.downloads.part import Hints, Part, date_column
from index_pipelines.ingest.downloads.price_history import is_price_history, plain_prices, price_history
from index_pipelines.ingest.downloads.published_levels import index_levels, is_published_levels
from index_pipelines.ingest.downloads.rates import is_ecb, wide_rates
from index_pipelines.ingest.downloads.wide_prices import add_in_of, security_columns, wide_prices
from index_pipelines.ingest.reading.cells import Conventions
from index_pipelines.ingest.reading.margins import without_margins
from index_pipelines.ingest.reading.names import find_column, plain_name, squashed, synonyms
from index_pipelines.ingest.reading.refusals import UnknownTableError, either
from index_pipelines.ingest.reading.sheet import Sheet
from index_pipelines.ingest.tables.attributes import one_row_per_cell
from index_pipelines.ingest.tables.cancellations import with_status_read
from index_pipelines.store.schemas.inputs import SCHEMAS
from index_pipelines.wording import listed


def parts_of(
    source: str,
    sheet: Sheet,
    table: str | None,
    name: str,
    hints: Hints,
    conventions: Conventions,
    notify: Callable[[str], None],
    *,
    has_margins: bool = False,
) -> list[Part]:
    """Returns the input tables that a sheet holds, as parts.

    `table` is the table that the user or the file's name says the sheet holds, if either does. `name` is the name of
    the file or the worksheet. `has_margins` says that the sheet may have notes or repeated headers, as a file can and a
    DataFrame cannot.
    """
    sheet = mapped(source, sheet, table, hints, notify)
    if _holds_a_fund(sheet, table, hints):
        return fund_holdings(source, with_mapped_roles_first(sheet, hints), name, hints, conventions, notify)
    if has_margins:
        sheet = without_margins(source, sheet, notify)
    sheet = with_status_read(source, sheet, table)
    parts = _parts_by_layout(source, sheet, table, name, hints, conventions, notify)
    if sheet.cancelled:
        unused_rows = np.setdiff1d(sheet.cancelled, np.concatenate([part.sheet.rows for part in parts]))
        if len(unused_rows):
            raise InputError(
                f"{source}, row {listed(unused_rows)}, column status: in this layout, a cancelled row withdraws "
                "the cells that it fills, and it fills none. Put the values to withdraw back in."
            )
    return parts


def _holds_a_fund(sheet: Sheet, table: str | None, hints: Hints) -> bool:
    """Says whether a sheet is a fund's holdings. Input tables have ids and amounts too, so more evidence is needed."""
    if (
        table not in (None, "compositions")
        or find_column(sheet.headers, "index_id", "index", "close") is not None
        or not is_holdings(sheet.headers)
    ):
        return False
    roles = roles_in(sheet.headers)
    if table:
        return (
            bool(fund_house(sheet.headers) and sheet.title)
            or ("date" not in roles and date_column(sheet) is None)
            or "fund" in roles
        )
    return (
        bool({"weight", "value", "fund"} & roles.keys() or hints.index)
        or squashed(sheet.headers[roles["quantity"]]) != "shares"
    )


def _parts_by_layout(
    source: str,
    sheet: Sheet,
    table: str | None,
    name: str,
    hints: Hints,
    conventions: Conventions,
    notify: Callable[[str], None],
) -> list[Part]:
    """Returns the parts of a sheet that is not a fund's holdings, by the first layout that fits."""
    if table == "interest_rates" or (table is None and is_interest(sheet)):
        return [interest_rates(source, sheet, hints, notify)]
    has_ids = find_column(sheet.headers, "index_id", "index") is not None
    if (table == "index_levels" and not has_ids) or (table is None and is_published_levels(sheet)):
        return [index_levels(source, sheet, name, hints, conventions, notify)]
    if table in (None, "prices"):
        if is_crsp(sheet):
            return crsp(source, sheet, hints, conventions, notify)
        if add_in_of(sheet) or (table and not hints.security and security_columns(sheet)):
            return [wide_prices(source, sheet, hints, conventions, notify)]
    if table in (None, "prices", "corporate_actions") and is_price_history(sheet):
        return price_history(source, sheet, name, hints, conventions, notify)
    if table is None and not is_ecb(sheet):
        if is_fred(sheet):
            raise UnknownTableError(
                f"{source} is a FRED series, and does not say of what. Name its table with --table.",
                either("--table", "index_levels", "interest_rates"),
            )
        raise no_layout_fits(source, name, sheet)
    if table in (None, "fx", "fx_forwards"):
        return [Part(table or "fx", wide_rates(source, sheet, notify) or sheet)]
    assert table
    options = {"security_id": hints.security, "index_id": hints.index}
    if table == "index_levels":
        options |= {"variant": hints.variant, "currency": hints.currency}
    for column, value in options.items():
        if value and column in SCHEMAS[table].columns:
            if find_column(sheet.headers, column, *synonyms(column)) is not None:
                raise InputError(
                    f"{source} has its own {column}, so --{column.removesuffix('_id')} cannot give it. Leave that out."
                )
            sheet = sheet.plus(column, value)
    if table == "prices":
        return plain_prices(source, sheet, hints, conventions, notify)
    if table == "corporate_actions" and find_column(sheet.headers, "kind", *synonyms("kind")) is None:
        for start, kind in (("dividends", "cash_dividend"), ("splits", "split")):
            if plain_name(name).startswith(start):
                notify(f"{source}: has no kind column, so each row is a {kind}, as its name says.")
                sheet = sheet.plus("kind", kind)
    return [Part(table, one_row_per_cell(sheet) if table == "attributes" else sheet)]
