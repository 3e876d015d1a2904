"""An act or a proposal as the API and `proposals --json` show it."""

import datetime as dt
import json
from typing import Any

from pydantic import BaseModel, ConfigDict

from index_pipelines.store.queries.team import ActState, Submission
from index_pipelines.team.effects import Effect
from index_pipelines.team.proposals import Assessment


class SubmissionView(BaseModel):
    """An act that someone asked for, and what became of it."""

    model_config = ConfigDict(use_attribute_docstrings=True)

    id: int
    state: ActState
    made_at: dt.datetime
    author: str
    reason: str
    index_id: str | None
    summary: str
    request: dict[str, Any]
    decided_at: dt.datetime | None
    decided_by: str | None
    remark: str | None
    """The reason for a rejection."""
    effect: Effect | None
    """What a proposal changes. A list of proposals leaves it out."""
    data_version: str | None
    """The version of the data that `effect` was worked out on. Send it back to confirm."""


def submission_view(submission: Submission, assessment: Assessment | None = None) -> SubmissionView:
    fields = vars(submission) | {
        "made_at": submission.made_at.replace(tzinfo=dt.UTC),
        "decided_at": submission.decided_at and submission.decided_at.replace(tzinfo=dt.UTC),
        "request": json.loads(submission.request),
        "effect": assessment and assessment.effect,
        "data_version": assessment and assessment.data_version,
    }
    return SubmissionView.model_validate(fields)
