"""Reads and writes the state of each act that was asked for, and the log of changes to users."""

import datetime as dt
from dataclasses import dataclass
from enum import StrEnum

from index_pipelines.store.origin import Origin
from index_pipelines.store.reader import Reader
from index_pipelines.store.seals import origins
from index_pipelines.store.writer import Writer


class ActState(StrEnum):
    """The states of an act. Only `proposed` can become another."""

    PROPOSED = "proposed"
    DONE = "done"
    REJECTED = "rejected"
    TAKEN_BACK = "taken back"


@dataclass(frozen=True)
class Submission:
    """An act that someone asked for, and what became of it. Without `four_eyes`, it is done at once."""

    id: int
    state: ActState
    made_at: dt.datetime
    author: str
    reason: str
    index_id: str | None
    summary: str
    request: str
    """The act's fields, as JSON."""
    effect: str | None
    """What a proposal would have changed when it was made, as JSON."""
    data_version: str | None
    """The version of the data that `effect` was worked out on."""
    decided_at: dt.datetime | None
    decided_by: str | None
    remark: str | None
    """The reason for a rejection."""


def submissions(reader: Reader, *, act_id: int | None = None, state: ActState | None = None) -> list[Submission]:
    """Lists the acts that were asked for, oldest first: all of them, the one with an id, or those in a state."""
    rows = reader.rows(
        """SELECT act_id, coalesce(ended.state, asked.state) AS present_state, asked.recorded_at, asked.person,
            asked.reason, asked.index_id, asked.summary, asked.request, coalesce(ended.effect, asked.effect),
            coalesce(ended.data_version, asked.data_version), ended.recorded_at, ended.person, ended.reason
        FROM (FROM act_events WHERE request IS NOT NULL) asked
        LEFT JOIN (FROM act_events WHERE request IS NULL) ended USING (act_id)
        WHERE act_id::VARCHAR = coalesce(?, act_id::VARCHAR) AND present_state = coalesce(?, present_state)
        ORDER BY act_id""",
        None if act_id is None else str(act_id),
        state and state.value,
    )
    return [Submission(number, ActState(present_state), *rest) for number, present_state, *rest in rows]


def next_act_id(reader: Reader) -> int:
    return int(reader.value("SELECT coalesce(max(act_id), 0) + 1 FROM act_events"))


def add_act_event(writer: Writer, act_id: int, state: ActState, person: str, **columns: str | None) -> None:
    """Records that an act was asked for, which `request` among the columns marks, or that a proposal has ended."""
    writer.append("act_events", act_id=act_id, state=state.value, person=person, **columns)


def user_changes(reader: Reader) -> list[tuple[dt.datetime, Origin, str, str]]:
    """Lists the time, the origin, the user and the description of each change to a user, oldest first."""
    origin_at = origins(reader)
    rows = reader.rows("SELECT recorded_at, name, change FROM user_changes ORDER BY 1")
    return [(made_at, origin_at.get(made_at, Origin()), name, change) for made_at, name, change in rows]
