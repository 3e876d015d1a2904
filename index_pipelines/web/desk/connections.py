"""The page of the feeds and deliveries: their states, their log, and a form to send files again."""

import datetime as dt

from fastapi import APIRouter
from pydantic import TypeAdapter, ValidationError
from starlette.responses import Response

from index_pipelines.admin.connections import connection_states
from index_pipelines.errors import IndexPipelinesError, InputError
from index_pipelines.store.transfers import TransferLog
from index_pipelines.team.acts import IsoDate, describe_faults
from index_pipelines.transfers.attempts import find_delivery
from index_pipelines.transfers.deliveries import ask_to_send_again
from index_pipelines.web.desk.rendering import PageNumber, Typed, page, paged
from index_pipelines.web.statuses import status_of
from index_pipelines.web.visits import AsOperator, AsViewer, Visit
from index_pipelines.web.work import has_words
from index_pipelines.wording import count_of

router = APIRouter(prefix="/desk/connections")


@router.get("")
def connections(visit: AsViewer, search: str = "", number: PageNumber = 1) -> Response:
    return _page(visit, 200, search, number)


@router.post("")
def send_again(visit: AsOperator, typed: Typed) -> Response:
    try:
        try:
            days = TypeAdapter(dict[str, IsoDate]).validate_python(
                {"from": typed.get("from"), "to": typed.get("to") or typed.get("from")}
            )
        except ValidationError as failure:
            raise InputError(describe_faults(failure.errors())) from None
        count = ask_to_send_again(visit.home, find_delivery(visit.home, typed.get("name", "")), *days.values())
    except IndexPipelinesError as error:
        return _page(visit, status_of(error), error=str(error))
    return _page(visit, 200, notice=f"{count_of(count, 'revision')} will be sent again in a moment.")


def _page(
    visit: Visit, status: int, search: str = "", number: int = 1, notice: str = "", error: str | None = None
) -> Response:
    entries = [entry for entry in TransferLog(visit.home).entries()[::-1] if has_words(entry.cells(), search)]
    states = connection_states(visit.home, dt.datetime.now(dt.UTC))
    return page(
        visit,
        "connections.html",
        status,
        states=states,
        entries=paged(entries, number),
        search=search,
        notice=notice,
        error=error,
    )
