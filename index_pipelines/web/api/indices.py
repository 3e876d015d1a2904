"""The API's routes for indices: their list, result tables, constituents and client files."""

import datetime as dt
from dataclasses import astuple, fields
from typing import Annotated

from fastapi import APIRouter, Path, Query
from pydantic import BeforeValidator, Field
from starlette.responses import FileResponse, Response

from index_pipelines.errors import InputError, NotFoundError, suggestion
from index_pipelines.publish.branding import branding_of
from index_pipelines.publish.trade_files import for_fund, with_fund_trades
from index_pipelines.publish.workbooks import WORKBOOK, WORKBOOK_TYPE, as_workbook
from index_pipelines.store.published import TRADES
from index_pipelines.store.queries.pages import Selection
from index_pipelines.store.tables import RESULT_KEYS
from index_pipelines.team.acts import IsoDate
from index_pipelines.web import catalogue
from index_pipelines.web.api.tables import REFUSALS, TABLE, Paging
from index_pipelines.web.catalogue import Listing
from index_pipelines.web.visits import AsClient

router = APIRouter(prefix="/api/v1/indices", responses=REFUSALS)

# A form or a spreadsheet sends a parameter that was left blank as empty text.
_BLANK_IS_UNSET = BeforeValidator(lambda text: text or None)
OptionalDate = Annotated[IsoDate | None, _BLANK_IS_UNSET]
IndexId = Annotated[str, Path(description="The id of an index or a segment.")]
First = Annotated[OptionalDate, Query(alias="from", description="The first date, as YYYY-MM-DD.")]
Last = Annotated[OptionalDate, Query(alias="to", description="The last date, as YYYY-MM-DD.")]
FundSize = Annotated[
    Annotated[float, Field(gt=0, lt=1e18)] | None,
    _BLANK_IS_UNSET,
    Query(description="For trades.csv and workbook.xlsx: your fund's size, in the index currency."),
]
Variant = Annotated[str, Query(description="Only this variant, such as price.")]


@router.get("", responses=TABLE)
def list_indices(
    visit: AsClient,
    paging: Paging,
    family: Annotated[str, Query(description="Only the segments of this index.")] = "",
) -> Response:
    """Lists the indices and the segments that you may read."""
    found = [listing for listing in catalogue.listings(visit) if not family or listing.family_id == family]
    return paging.answer_with_all([field.name for field in fields(Listing)], [astuple(listing) for listing in found])


@router.get("/{index_id}")
def get_index(visit: AsClient, index_id: IndexId) -> dict[str, object]:
    """Describes one index: its name, its variants, and the first and the last day that you may read."""
    listing = catalogue.find_listing(visit, index_id)
    days = catalogue.published_days(visit, listing)
    with visit.home.warehouse.reading() as reader:
        facts: dict[str, object] = {
            "first_date": min(days, default=None),
            "last_date": max(days, default=None),
            "generated_data": reader.is_generated(),
        }
    rulebook = catalogue.registered_rules(visit, listing)
    branding = branding_of(visit.home, rulebook)
    facts |= {
        "variants": catalogue.variants_of(visit, listing),
        "publisher": branding.publisher,
        "notice": branding.notice,
    }
    codes = {name: None if listing.family_id else getattr(rulebook, name) for name in ("tickers", "isins")}
    return vars(listing) | facts | codes


@router.get("/{index_id}/constituents", responses=TABLE)
def constituents(
    visit: AsClient,
    paging: Paging,
    index_id: IndexId,
    date: Annotated[OptionalDate, Query(description="The close. Default: the last.")] = None,
    variant: Variant = "",
) -> Response:
    """Lists the members at a close, largest first, with their prices, index shares and weights."""
    rows = catalogue.constituents(visit, catalogue.find_listing(visit, index_id), date, variant or None)
    return paging.answer_with_all(list(rows.columns), rows.astype(object).where(rows.notna(), None).to_numpy().tolist())


@router.get("/{index_id}/files", responses=TABLE)
def list_files(visit: AsClient, paging: Paging, index_id: IndexId, first: First = None, last: Last = None) -> Response:
    """Lists the client files of every day and revision, each with the path to download it from."""
    listing = catalogue.find_listing(visit, index_id)
    rows = [
        (
            day,
            path.parent.name,
            path.name,
            f"{router.prefix}/{listing.index_id}/files/{day}/{path.parent.name}/{path.name}",
        )
        for day in catalogue.file_days(visit, listing)
        if (first or day) <= day <= (last or day)
        for path in catalogue.files_of(visit, listing, day)
    ]
    return paging.answer_with_all(["date", "revision", "name", "path"], rows)


@router.get("/{index_id}/files/{date}/{revision}/{name}", response_class=FileResponse)
def download_file(
    visit: AsClient,
    index_id: IndexId,
    date: Annotated[str, Path(description="The day, as YYYY-MM-DD, or `latest`.")],
    revision: Annotated[str, Path(description="The revision, such as r001, or `latest`.")],
    name: Annotated[str, Path(description="The file's name, such as levels.csv. workbook.xlsx has them all.")],
    fund_size: FundSize = None,
) -> Response:
    """Downloads one client file."""
    listing = catalogue.find_listing(visit, index_id)
    # What was sent is only compared with what exists, and never becomes part of a path.
    days = [day for day in catalogue.file_days(visit, listing) if date in ("latest", day.isoformat())]
    paths = catalogue.files_of(visit, listing, days[-1]) if days else []
    wanted_revision = paths[-1].parent.name if paths and revision == "latest" else revision
    by_name = {path.name: path for path in paths if path.parent.name == wanted_revision}
    if name not in by_name and not (by_name and name == WORKBOOK):
        raise NotFoundError(
            f"{listing.index_id} has no such file. {router.prefix}/{listing.index_id}/files lists them."
        )
    if fund_size and name not in (TRADES, WORKBOOK):
        raise InputError(f"fund_size applies only to {TRADES} and {WORKBOOK}. Leave it out.")
    saved_as = f"{listing.index_id}_{days[-1]}_{wanted_revision}_{name}"
    headers = {"Content-Disposition": f'attachment; filename="{saved_as}"'}
    if name == WORKBOOK:
        contents = {other: path.read_bytes() for other, path in by_name.items()}
        return Response(as_workbook(with_fund_trades(contents, fund_size)), headers=headers, media_type=WORKBOOK_TYPE)
    if fund_size:
        return Response(for_fund(by_name[name].read_bytes(), fund_size), headers=headers, media_type="text/csv")
    return FileResponse(by_name[name], filename=saved_as, headers={"Content-Security-Policy": "sandbox"})


@router.get("/{index_id}/{table}", responses=TABLE)
def result_table(
    visit: AsClient,
    paging: Paging,
    index_id: IndexId,
    table: Annotated[str, Path(description="A result table.", json_schema_extra={"enum": list(RESULT_KEYS)})],
    first: First = None,
    last: Last = None,
    variant: Variant = "",
    currency: Annotated[str, Query(description="Only this currency.")] = "",
    as_of: Annotated[
        str, Query(description="The table as it stood at this time, such as 2024-01-31T18:00:00Z. With no zone, UTC.")
    ] = "",
) -> Response:
    """Gives the rows of a result table, such as `levels` or `weights`, with the columns that `export` writes."""
    listing = catalogue.find_listing(visit, index_id)
    if table not in RESULT_KEYS:
        raise NotFoundError(f"'{table}' is not a result table. {suggestion(table, RESULT_KEYS)}")
    if variant and variant not in (variants := catalogue.variants_of(visit, listing)):
        raise InputError(f"{index_id} has no variant '{variant}'. Choose from: {', '.join(variants)}.")
    equal = {name: value for name, value in (("variant", variant), ("currency", currency.upper())) if value}
    selection = Selection(table, first, last, equal, _moment(as_of) if as_of else None)
    return paging.answer(catalogue.result_page(visit, listing, selection, paging.size, paging.offset))


def _moment(text: str) -> dt.datetime:
    """Reads a time, and returns it in UTC. A date is the end of that day."""
    # In an address, an unescaped "+01:00" arrives as " 01:00".
    iso_text = text.replace(" ", "+") if "T" in text else text
    try:
        moment = dt.datetime.fromisoformat(iso_text)
        if len(text) <= len("YYYY-MM-DD"):
            moment = dt.datetime.combine(moment, dt.time.max)
        return moment.astimezone(dt.UTC).replace(tzinfo=None) if moment.tzinfo else moment
    except (ValueError, OverflowError):
        raise InputError(f"as_of '{text}' is not an ISO 8601 time. Write it as 2024-01-31T18:00:00Z.") from None
