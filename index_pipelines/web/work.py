"""What the API and the desk both do for loads, the audit log and proposals."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Protocol, TypeVar

from index_pipelines.errors import InputError
from index_pipelines.governance.acts import Act
from index_pipelines.governance.audit_log import acts_of
from index_pipelines.ingest.loading import FileLoad
from index_pipelines.ingest.options import parse_options
from index_pipelines.ingest.preview import Preview
from index_pipelines.store.queries.loads import Load, loads_of
from index_pipelines.store.queries.team import Submission
from index_pipelines.team import proposals
from index_pipelines.team.acts import without_folder
from index_pipelines.team.effects import Effect, effect_of
from index_pipelines.team.files import naming_only_the_file, request_for_upload
from index_pipelines.team.proposals import Assessment, Receipt
from index_pipelines.web.visits import Visit

_NOBODY = "someone at the desk"


class _Entry(Protocol):
    def cells(self) -> list[str]: ...


_AnyEntry = TypeVar("_AnyEntry", bound=_Entry)


def audit_log(visit: Visit, index_id: str, search: str) -> list[Act]:
    """Returns the entries of the audit log that have some words, oldest first."""

    def read() -> list[Act]:
        with visit.home.warehouse.reading() as reader:
            return acts_of(reader, index_id or None)

    return _with_words(visit.remembered(("acts", index_id), read), search)


def loads(visit: Visit, search: str) -> list[Load]:
    """Returns the loads that have some words, oldest first."""
    with visit.home.warehouse.reading() as reader:
        return _with_words(loads_of(reader), search)


def has_words(texts: Iterable[str], search: str) -> bool:
    """Says whether some texts have every word of a search, in any case."""
    text = " ".join(texts).casefold()
    return all(word in text for word in search.casefold().split())


def _with_words(entries: Sequence[_AnyEntry], search: str) -> list[_AnyEntry]:
    return [entry for entry in entries if has_words(entry.cells(), search)]


def find_submission(visit: Visit, act_id: int) -> Submission:
    with visit.home.warehouse.reading() as reader:
        return proposals.find_submission(reader, act_id)


def assessment_of(visit: Visit, submission: Submission) -> Assessment:
    """Returns a proposal's effect on the present data, which is worked out once for each version of the data."""
    with visit.home.warehouse.reading() as reader:
        version = proposals.data_version(visit.home, reader)
    return visit.remembered(("effect", submission.id, version), lambda: proposals.assess(visit.home, submission))


def preview_upload(visit: Visit, path: Path, options: str) -> tuple[list[str], Preview | Effect]:
    """Returns what a load would say, with how it would read the file. For a rulebook, returns its effect instead."""
    home = visit.site.home.used_by(visit.home.actor)
    with naming_only_the_file(path):
        if path.suffix.lower() == ".toml":
            request = request_for_upload(home, path, (), visit.visitor.name or _NOBODY, "A preview")
            return [], effect_of(home, request)
        notices: list[str] = []
        loaded, preview = FileLoad.of_command(home, [path], notices.append, parse_options(options), (), None).preview()
    columns = [replace(column, source=without_folder(column.source, path)) for column in preview.columns]
    first_rows = [(without_folder(source, path), table, row) for source, table, row in preview.first_rows]
    lines = [without_folder(str(line), path) for line in (*notices, *loaded)]
    return lines, replace(preview, columns=columns, first_rows=first_rows)


def submit_upload(visit: Visit, path: Path, options: str, author: str, reason: str) -> Receipt:
    """Loads or registers an uploaded file, or proposes it. Only a rulebook needs a reason."""
    if path.suffix.lower() != ".toml":
        author, reason = author or visit.visitor.name or _NOBODY, reason or "An upload"
    elif not reason.strip():
        raise InputError("a rulebook needs a reason, for the audit log. Give one.")
    with naming_only_the_file(path), visit.changing() as home:
        return proposals.submit(home, request_for_upload(home, path, parse_options(options), author, reason))
