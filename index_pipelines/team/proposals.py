"""Does an act at once or, with `four_eyes`, keeps it as a proposal until another approver confirms it.

An act and the record of its state share one transaction. So a proposal is done once at most, and only on the data that
its approver saw, even if two people press the button together.
"""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass, replace

from index_pipelines.errors import ConflictError, NeedsSecondPersonError, NotAllowedError, NotFoundError
from index_pipelines.store.home import Home
from index_pipelines.store.people import People, Role, name_key
from index_pipelines.store.queries.loads import last_outside_change
from index_pipelines.store.queries.team import ActState, Submission, add_act_event, next_act_id, submissions
from index_pipelines.store.reader import Reader
from index_pipelines.store.seals import origins
from index_pipelines.store.settings import settings_of
from index_pipelines.store.signature import Signature
from index_pipelines.store.writer import Writer
from index_pipelines.team.acts import Request, stored_request
from index_pipelines.team.effects import Effect, effect_of


@dataclass(frozen=True)
class Receipt:
    """What became of an act: its id, its state, and the text to show whoever asked."""

    id: int
    state: ActState
    message: str


@dataclass(frozen=True)
class Assessment:
    """What a proposal would do on one version of the data.

    `is_new` is true if the data has changed since the proposal was made, so that the effect was worked out again.
    """

    effect: Effect | None
    data_version: str | None
    is_new: bool = False


def submit(home: Home, request: Request) -> Receipt:
    """Does an act, or proposes it. If a user is signed in, that user is the author, whatever was typed."""
    remark = ""
    if user := home.actor.user:
        if request.author and name_key(request.author) != name_key(user):
            remark = f"\nThe author is {user}, who is signed in. The name that was typed is ignored."
        request = request.model_copy(update={"author": user})
    if not request.comes_from_a_file and settings_of(home).four_eyes:
        receipt = propose(home, request)
    else:
        try:
            receipt = _do_at_once(home, request)
        except NeedsSecondPersonError:
            receipt = propose(home, request)
    return replace(receipt, message=receipt.message + remark)


def propose(home: Home, request: Request) -> Receipt:
    """Tries an act out, and stores it with its effect. If the same proposal already waits, no second one is made."""
    assessment = _assess_afresh(home, request)
    assert assessment.effect
    with home.warehouse.writing("proposal") as writer:
        waiting = {proposal.request: proposal.id for proposal in submissions(writer, state=ActState.PROPOSED)}
        act_id = waiting.get(request.model_dump_json())
        if act_id is None:
            act_id = _record_request(writer, request, ActState.PROPOSED, assessment)
    message = f"Proposal {act_id}: {request.summary()}. Nothing changes until another approver confirms it."
    return Receipt(act_id, ActState.PROPOSED, message)


def find_submission(reader: Reader, act_id: int) -> Submission:
    """Returns the act with an id, whatever its state."""
    if found := submissions(reader, act_id=act_id):
        return found[0]
    raise NotFoundError(f"no act or proposal has the id {act_id}.")


def assess(home: Home, proposal: Submission) -> Assessment:
    """Returns a proposal's effect. If it still waits and the data has changed, the effect is worked out again."""
    with home.warehouse.reading() as reader:
        is_stale = proposal.state is ActState.PROPOSED and proposal.data_version != data_version(home, reader)
        proposer = origins(reader)[proposal.made_at].user
    if is_stale:
        # A file of decisions must name the user who loads it, so the trial is made as the proposer, not the viewer.
        as_proposer = replace(home, actor=replace(home.actor, user=proposer))
        return replace(_assess_afresh(as_proposer, stored_request(proposal.request)), is_new=True)
    effect = Effect.model_validate_json(proposal.effect) if proposal.effect else None
    return Assessment(effect, proposal.data_version)


def confirm(home: Home, act_id: int, approver: str, seen_version: str | None = None) -> Receipt:
    """Does a proposed act in its author's name.

    `seen_version` is the version of the data on which the approver saw the effect. The default is the proposal's.
    """
    with home.warehouse.reading() as reader:
        proposal = find_submission(reader, act_id)
        approver = _require_approver(home, proposal, approver)
        version = seen_version or proposal.data_version
        _require_as_seen(home, reader, act_id, version)
        user = origins(reader)[proposal.made_at].user
    request = stored_request(proposal.request)
    assessment = assess(home, proposal)
    with home.warehouse.reading() as reader:
        if assessment.effect and assessment.effect.decides_on != request.decides_on(reader):
            raise ConflictError(
                f"{proposal.index_id} has not been run on its latest data, but the effect that you saw assumes that it "
                "has. Run the index, or wait for the daemon, and confirm again."
            )

    def record(writer: Writer) -> None:
        _require_as_seen(home, writer, act_id, version)
        effect = assessment.effect.model_dump_json() if assessment.effect else None
        add_act_event(writer, act_id, ActState.DONE, approver, effect=effect, data_version=version)

    message = _perform(home.used_by(replace(home.actor, user=user, confirmed_by=approver)), request, record)
    return Receipt(act_id, ActState.DONE, message)


def reject(home: Home, act_id: int, signature: Signature) -> Receipt:
    """Ends a proposal without doing it. Its author may take it back, and an approver may reject it."""
    with home.warehouse.writing("proposal") as writer:
        proposal = find_submission(writer, act_id)
        if is_author(proposal, signature.author):
            state, person = ActState.TAKEN_BACK, proposal.author
        else:
            state, person = ActState.REJECTED, _require_approver(home, proposal, signature.author)
        _require_waiting(proposal)
        add_act_event(writer, act_id, state, person, reason=signature.reason)
    return Receipt(act_id, state, f"Proposal {act_id} is {state}. Nothing was changed.")


def is_author(proposal: Submission, name: str) -> bool:
    return name_key(name) == name_key(proposal.author)


def data_version(home: Home, reader: Reader) -> str:
    """Returns a text that changes with every load, act, restore and rulebook. A run leaves it as it is."""
    version = hashlib.sha256(str(last_outside_change(reader)).encode())
    for path in sorted(home.rulebooks.glob("*.toml")):
        version.update(path.read_bytes())
    return version.hexdigest()[:12]


def _assess_afresh(home: Home, request: Request) -> Assessment:
    # The version is read first. If a load comes before the copy is made, the effect then counts as out of date.
    with home.warehouse.reading() as reader:
        version = data_version(home, reader)
    return Assessment(effect_of(home, request), version)


def _do_at_once(home: Home, request: Request) -> Receipt:
    act_ids: list[int] = []
    message = _perform(home, request, lambda writer: act_ids.append(_record_request(writer, request, ActState.DONE)))
    return Receipt(act_ids[0], ActState.DONE, message)


def _perform(home: Home, request: Request, record: Callable[[Writer], None]) -> str:
    """Does an act, and calls `record` within the act's own transaction."""
    pending = [record]

    def record_once(writer: Writer) -> None:
        if pending:
            pending.pop()(writer)

    return request.perform(home.used_by(replace(home.actor, with_commit=record_once)))


def _record_request(writer: Writer, request: Request, state: ActState, assessment: Assessment | None = None) -> int:
    act_id = next_act_id(writer)
    add_act_event(
        writer,
        act_id,
        state,
        request.signature.author,
        reason=request.reason,
        index_id=request.index_concerned,
        summary=request.summary(),
        request=request.model_dump_json(),
        effect=assessment.effect.model_dump_json() if assessment and assessment.effect else None,
        data_version=assessment.data_version if assessment else None,
    )
    return act_id


def _require_approver(home: Home, proposal: Submission, name: str) -> str:
    """Checks that someone may decide on a proposal, and returns that person's name as the home spells it."""
    if not name.strip():
        raise NotAllowedError("a proposal needs the name of its approver. Give one.")
    if is_author(proposal, name):
        raise NotAllowedError(f"{proposal.author} proposed this, so another approver must confirm it.")
    people = People(home)
    if not people.exist():
        return name
    user = people.find(name)
    if not user or user.disabled or not user.role.includes(Role.APPROVER):
        raise NotAllowedError(f"{name} is not an approver in this home. Ask one to decide on the proposal.")
    return user.name


def _require_waiting(proposal: Submission) -> None:
    if proposal.state is not ActState.PROPOSED:
        raise ConflictError(f"act {proposal.id} is {proposal.state} already.")


def _require_as_seen(home: Home, reader: Reader, act_id: int, version: str | None) -> None:
    """Checks that a proposal still waits, and that the data is still the version on which its effect was shown."""
    _require_waiting(find_submission(reader, act_id))
    if version != data_version(home, reader):
        raise ConflictError(
            f"the data or the rules have changed since the effect of proposal {act_id} was worked out. Look at it "
            "again, and confirm it with the data version that it then shows."
        )
