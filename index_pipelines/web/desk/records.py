"""The lists of loads and of the audit log, newest first."""

from fastapi import APIRouter
from starlette.responses import Response

from index_pipelines.web import work
from index_pipelines.web.desk.rendering import PageNumber, page, paged
from index_pipelines.web.visits import AsViewer

router = APIRouter(prefix="/desk")


@router.get("/loads")
def loads(visit: AsViewer, search: str = "", number: PageNumber = 1) -> Response:
    return page(visit, "loads.html", loads=paged(work.loads(visit, search)[::-1], number), search=search)


@router.get("/log")
def audit_log(visit: AsViewer, index_id: str = "", search: str = "", number: PageNumber = 1) -> Response:
    entries = paged(work.audit_log(visit, index_id, search)[::-1], number)
    return page(visit, "log.html", entries=entries, index_id=index_id, search=search)
