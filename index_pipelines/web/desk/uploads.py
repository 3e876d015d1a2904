"""The pages that take a file: it is uploaded, shown as it would be read, and then loaded."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated

from fastapi import APIRouter, Form, UploadFile
from starlette.responses import Response

from index_pipelines.errors import IndexPipelinesError, NotFoundError
from index_pipelines.team.files import keep_upload
from index_pipelines.web import work
from index_pipelines.web.desk.rendering import Typed, page
from index_pipelines.web.statuses import status_of
from index_pipelines.web.visits import AsOperator, Visit

router = APIRouter(prefix="/desk/upload")


@router.get("")
def upload_form(visit: AsOperator) -> Response:
    return page(visit, "upload.html")


@router.post("")
def upload(visit: AsOperator, file: UploadFile, options: Annotated[str, Form()] = "") -> Response:
    return _preview(visit, keep_upload(visit.home, file.filename or "", file.file.read()), {"options": options})


@router.post("/load")
def load(visit: AsOperator, typed: Typed) -> Response:
    # What was sent is only compared with what exists, and never becomes part of a path.
    wanted = (typed.get("sha256"), typed.get("name"))
    path = next((path for path in visit.home.uploads.glob("*/*") if (path.parent.name, path.name) == wanted), None)
    if path is None:
        raise NotFoundError("that upload is no longer here, as uploads are kept for a day. Send the file again.")
    # A file is loaded only with the options that its preview showed.
    if "preview" in typed or typed.get("options") != typed.get("options_shown"):
        return _preview(visit, path, typed)
    try:
        receipt = work.submit_upload(visit, path, *(typed.get(name, "") for name in ("options", "author", "reason")))
    except IndexPipelinesError as error:
        return _preview(visit, path, typed, error)
    return page(visit, "receipt.html", receipt=receipt, index_id=None)


def _preview(visit: Visit, path: Path, typed: Mapping[str, str], error: IndexPipelinesError | None = None) -> Response:
    try:
        notices, preview = work.preview_upload(visit, path, typed.get("options", ""))
    except IndexPipelinesError as refusal:
        notices, preview, error = [], None, refusal
    values = {"file": path, "is_rulebook": path.suffix.lower() == ".toml", "notices": notices, "preview": preview}
    return page(
        visit, "preview.html", status_of(error) if error else 200, typed=typed, error=error and str(error), **values
    )
