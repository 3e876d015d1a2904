"""The API's routes for loads, acts and proposals."""

from dataclasses import asdict, astuple, fields
from typing import Annotated

from fastapi import APIRouter, Body, Form, Path, Query, UploadFile
from pydantic import BaseModel, ConfigDict, Field
from starlette.responses import Response

from index_pipelines.governance.acts import Act
from index_pipelines.store.queries.loads import Load
from index_pipelines.store.queries.team import ActState, submissions
from index_pipelines.store.signature import Signature
from index_pipelines.store.transfers import Entry, TransferLog
from index_pipelines.team import proposals
from index_pipelines.team.acts import Decision
from index_pipelines.team.files import keep_upload
from index_pipelines.team.proposals import Receipt
from index_pipelines.team.views import SubmissionView, submission_view
from index_pipelines.web import work
from index_pipelines.web.api.tables import REFUSALS, TABLE, Paging
from index_pipelines.web.visits import AsApprover, AsOperator, AsViewer

router = APIRouter(prefix="/api/v1", responses=REFUSALS)

ActId = Annotated[int, Path(description="The id that the act was given.")]
Search = Annotated[str, Query(description="Only the rows that have all these words.")]


class _Answer(BaseModel):
    model_config = ConfigDict(use_attribute_docstrings=True)

    author: str = Field("", max_length=1000)
    """Who decides. It counts only in a home with no users."""


class Confirmation(_Answer):
    data_version: str | None = Field(None, max_length=100)
    """The version on which you saw the effect. It is needed if the data has changed since the proposal."""


class Rejection(_Answer):
    reason: str = Field(max_length=100_000)
    """Why the proposal is rejected or taken back."""


@router.get("/loads", responses=TABLE)
def list_loads(visit: AsViewer, paging: Paging, search: Search = "") -> Response:
    """Lists the files that were loaded, oldest first, with who loaded each."""
    header = [field.name for field in fields(Load) if field.name != "file_ids"]
    return paging.answer_with_all(
        header, [[getattr(load, name) for name in header] for load in work.loads(visit, search)]
    )


@router.post("/loads")
def upload(
    visit: AsOperator,
    file: UploadFile,
    options: Annotated[str, Form(description="Options of `load`, such as `--date-order day-first`.")] = "",
    dry_run: Annotated[bool, Form(description="Show how the file would be read, and store nothing.")] = False,
    reason: Annotated[str, Form(description="Why a rulebook changes.")] = "",
    author: Annotated[str, Form(description="Who changes a rulebook, in a home with no users.")] = "",
) -> dict[str, object]:
    """Loads a data file, or registers a rulebook. It answers as `POST /acts` does."""
    path = keep_upload(visit.home, file.filename or "", file.file.read())
    if dry_run:
        notices, preview = work.preview_upload(visit, path, options)
        return {"message": "\n".join(notices), "preview": preview}
    return asdict(work.submit_upload(visit, path, options, author, reason))


@router.get("/transfers", responses=TABLE)
def list_transfers(visit: AsViewer, paging: Paging, search: Search = "") -> Response:
    """Lists what each feed has fetched, and what has reached each client, oldest first."""
    entries = [entry for entry in TransferLog(visit.home).entries() if work.has_words(entry.cells(), search)]
    return paging.answer_with_all(Entry._fields, entries)


@router.get("/acts", responses=TABLE)
def list_acts(
    visit: AsViewer,
    paging: Paging,
    index_id: Annotated[str, Query(description="Only the entries that concern this index.")] = "",
    search: Search = "",
) -> Response:
    """Gives the audit log, oldest first."""
    rows = [astuple(act) for act in work.audit_log(visit, index_id, search)]
    return paging.answer_with_all([field.name for field in fields(Act)], rows)


@router.post("/acts")
def submit_act(visit: AsOperator, act: Annotated[Decision, Body()]) -> Receipt:
    """Does an act or, with `four_eyes`, proposes it. The daemon then runs whatever it changes."""
    with visit.changing() as home:
        return proposals.submit(home, act)


@router.get("/proposals", responses=TABLE)
def list_proposals(visit: AsViewer, paging: Paging) -> Response:
    """Lists the proposals that wait for a second person."""
    header = ["id", "state", "made_at", "author", "reason", "index_id", "summary"]
    with visit.home.warehouse.reading() as reader:
        waiting = submissions(reader, state=ActState.PROPOSED)
    return paging.answer_with_all(header, [[getattr(proposal, name) for name in header] for proposal in waiting])


@router.get("/acts/{act_id}")
def get_act(visit: AsViewer, act_id: ActId) -> SubmissionView:
    """Shows an act's state. A proposal comes with its effect on the present data."""
    submission = work.find_submission(visit, act_id)
    return submission_view(submission, work.assessment_of(visit, submission))


@router.post("/acts/{act_id}/confirm")
def confirm(visit: AsApprover, act_id: ActId, confirmation: Confirmation | None = None) -> Receipt:
    """Confirms another person's proposal. It answers 409 if the data has changed since the effect was worked out."""
    confirmation = confirmation or Confirmation.model_validate({})
    with visit.changing() as home:
        return proposals.confirm(home, act_id, visit.visitor.name or confirmation.author, confirmation.data_version)


@router.post("/acts/{act_id}/reject")
def reject(visit: AsOperator, act_id: ActId, rejection: Rejection) -> Receipt:
    """Rejects a proposal, which needs an approver, or takes back your own."""
    with visit.changing() as home:
        return proposals.reject(home, act_id, Signature(visit.visitor.name or rejection.author, rejection.reason))
