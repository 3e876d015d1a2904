"""The pages on which people decide: a held day, the form of each act, and a proposal."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from fastapi import APIRouter
from starlette.responses import Response

from index_pipelines.errors import IndexPipelinesError, NotFoundError, suggestion
from index_pipelines.market.arrays import as_date
from index_pipelines.store.queries.pages import values_around
from index_pipelines.store.queries.record import held_corrections, stored_holds
from index_pipelines.store.queries.team import ActState, submissions
from index_pipelines.store.registry import chain_of, registered_rulebook
from index_pipelines.store.settings import settings_of
from index_pipelines.store.signature import Signature
from index_pipelines.team import proposals
from index_pipelines.team.acts import DECISIONS, Accept, Approve, Request, read_decision
from index_pipelines.team.effects import Effect, effect_of
from index_pipelines.team.proposals import Assessment
from index_pipelines.web import work
from index_pipelines.web.desk.rendering import Typed, page
from index_pipelines.web.statuses import status_of
from index_pipelines.web.visits import AsApprover, AsOperator, AsViewer, Visit

router = APIRouter(prefix="/desk")

_MOST_SUSPECTS = 10
_DAYS_OF_HISTORY = 8
_INPUT_TYPES = {"boolean": "checkbox", "number": "number", "string": "text"}


@dataclass(frozen=True)
class FormField:
    """One field of an act's form. `kind` is the type of an HTML input, or `select`."""

    name: str
    label: str
    help: str
    kind: str
    choices: list[str]
    is_required: bool


def _fields_of(model: type[Request]) -> list[FormField]:
    """Returns the fields of an act's form, apart from the author and the reason, which every form has."""
    schema = model.model_json_schema(by_alias=False)
    fields = []
    for name, spec in schema["properties"].items():
        value = spec.get("anyOf", [spec])[0]
        kind = "select" if "enum" in value else value.get("format") or _INPUT_TYPES[value["type"]]
        if name not in ("act", "author", "reason", "sha256"):
            label = spec["title"].capitalize()
            fields.append(
                FormField(name, label, spec["description"], kind, value.get("enum", []), name in schema["required"])
            )
    return fields


@router.get("/indices/{index_id}/held")
def held(visit: AsViewer, index_id: str) -> Response:
    home = visit.home
    rulebook = registered_rulebook(home, index_id)
    with home.warehouse.reading() as reader:
        holds_by_index = stored_holds(reader)
        corrections = held_corrections(reader)
        holds = holds_by_index.get(index_id, [])
        day = as_date(holds[0].day) if holds else None
        todays = [hold for hold in holds if hold.day == holds[0].day]
        suspects = [
            (hold, values_around(reader, hold.security_id, day, _DAYS_OF_HISTORY) if hold.security_id and day else [])
            for hold in todays[:_MOST_SUSPECTS]
        ]
        waiting = [row for row in submissions(reader, state=ActState.PROPOSED) if row.index_id == index_id]
    trial: Request | None = None
    if day and all(hold.flag for hold in todays):
        trial = Accept(index_id=index_id, through=day, author="a trial", reason="a trial")
    elif not day and index_id in corrections:
        trial = Approve(index_id=index_id, forward=False, author="a trial", reason="a trial")
    values = {
        "index_id": index_id,
        "day": day,
        "suspects": suspects,
        "more_holds": len(holds) - len(suspects),
        "correction_from": corrections.get(index_id),
        "causes": _causes_of_correction(visit, index_id),
        "effect": _effect_if(visit, trial) if trial else None,
        "held_sources": [name for name in chain_of(home, rulebook) if name in holds_by_index | corrections],
        "proposals": waiting,
    }
    return page(visit, "held.html", four_eyes=settings_of(home).four_eyes, **values)


def _causes_of_correction(visit: Visit, index_id: str) -> list[str]:
    with visit.home.warehouse.reading() as reader:
        rows = reader.results("corrections", index_id)
    return list(rows["cause"][rows["status"] == "held"].dropna().unique())


def _effect_if(visit: Visit, request: Request) -> Effect | str:
    """Returns what an act would change, or why it would be refused."""

    def work_out() -> Effect | str:
        try:
            return effect_of(visit.home, request)
        except IndexPipelinesError as error:
            return str(error)

    return visit.remembered(("effect if", request), work_out)


@router.get("/acts")
def list_of_forms(visit: AsOperator, index_id: str = "") -> Response:
    return page(visit, "acts.html", index_id=index_id, acts={name: model.__doc__ for name, model in DECISIONS.items()})


@router.get("/acts/{act}")
def act_form(visit: AsOperator, act: str) -> Response:
    return _form(visit, act, visit.request.query_params)


@router.post("/acts/{act}")
def submit_act(visit: AsOperator, act: str, typed: Typed) -> Response:
    _model_of(act)
    fields = {name: value.strip() for name, value in typed.items() if value.strip() and name != "preview"}
    try:
        request = read_decision(act, fields)
        if "preview" in typed:
            signed = request.model_copy(update={"author": visit.visitor.name or request.author})
            return _form(visit, act, typed, effect=effect_of(visit.home, signed))
        with visit.changing() as home:
            receipt = proposals.submit(home, request)
    except IndexPipelinesError as error:
        return _form(visit, act, typed, status_of(error), error=str(error))
    return page(visit, "receipt.html", receipt=receipt, index_id=request.index_concerned)


def _model_of(act: str) -> type[Request]:
    if act not in DECISIONS:
        raise NotFoundError(f"there is no act '{act}'. {suggestion(act, DECISIONS)}")
    return DECISIONS[act]


def _form(visit: Visit, act: str, typed: Mapping[str, str], status: int = 200, **more: Any) -> Response:
    model = _model_of(act)
    values = {"act": act, "description": model.__doc__, "fields": _fields_of(model), "typed": typed, "effect": None}
    return page(visit, "act.html", status, four_eyes=settings_of(visit.home).four_eyes, **values | more)


@router.get("/proposals/{act_id}")
def proposal(visit: AsViewer, act_id: int) -> Response:
    return _proposal_page(visit, act_id)


@router.post("/proposals/{act_id}/confirm")
def confirm(visit: AsApprover, act_id: int, typed: Typed) -> Response:
    try:
        with visit.changing() as home:
            receipt = proposals.confirm(home, act_id, _person(visit, typed), typed.get("data_version"))
    except IndexPipelinesError as error:
        visit.site.snapshots.catch_up()
        return _proposal_page(visit, act_id, status_of(error), str(error))
    return page(visit, "receipt.html", receipt=receipt, index_id=work.find_submission(visit, act_id).index_id)


@router.post("/proposals/{act_id}/reject")
def reject(visit: AsOperator, act_id: int, typed: Typed) -> Response:
    try:
        with visit.changing() as home:
            receipt = proposals.reject(home, act_id, Signature(_person(visit, typed), typed.get("reason", "")))
    except IndexPipelinesError as error:
        return _proposal_page(visit, act_id, status_of(error), str(error))
    return page(visit, "receipt.html", receipt=receipt, index_id=None)


def _person(visit: Visit, typed: Mapping[str, str]) -> str:
    return visit.visitor.name or typed.get("author", "")


def _proposal_page(visit: Visit, act_id: int, status: int = 200, error: str | None = None) -> Response:
    submission = work.find_submission(visit, act_id)
    obstacle = None
    try:
        assessment = work.assessment_of(visit, submission)
    except IndexPipelinesError as refusal:
        assessment, obstacle = Assessment(None, None), str(refusal)
    is_own = proposals.is_author(submission, visit.visitor.name or "")
    values = {"proposal": submission, "assessment": assessment, "obstacle": obstacle, "is_own": is_own}
    return page(visit, "proposal.html", status, error=error, **values)
