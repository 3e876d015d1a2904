"""An act or a proposal as the API and `proposals --json` show it."""

import datetime as dt
import json
from dataclasses import dataclass
from typing import Any

from pydantic import ConfigDict, with_config

from index_pipelines.store.queries.team import Submission
from index_pipelines.team.effects import Effect
from index_pipelines.team.proposals import Assessment


@with_config(ConfigDict(use_attribute_docstrings=True))
@dataclass(frozen=True)
class SubmissionView(Submission):
    """An act that someone asked for, and what became of it."""

    # These two are stored as JSON text, and shown as objects.
    request: dict[str, Any]  # type: ignore[assignment]
    """The act's fields."""
    effect: Effect | None  # type: ignore[assignment]
    """What a proposal changes. A list of proposals leaves it out."""
    data_version: str | None
    """The version of the data that `effect` was worked out on. Send it back to confirm."""


def submission_view(submission: Submission, assessment: Assessment | None = None) -> SubmissionView:
    shown = {
        "made_at": submission.made_at.replace(tzinfo=dt.UTC),
        "decided_at": submission.decided_at and submission.decided_at.replace(tzinfo=dt.UTC),
        "request": json.loads(submission.request),
        "effect": assessment and assessment.effect,
        "data_version": assessment and assessment.data_version,
    }
    return SubmissionView(**vars(submission) | shown)
