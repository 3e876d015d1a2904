"""The rules that an index was last run under, against those that it is given now."""

import datetime as dt
import tomllib
from collections.abc import Iterator, Sequence
from dataclasses import asdict
from functools import lru_cache

import pandas as pd

from index_pipelines.errors import RulebookError
from index_pipelines.indices.causes import Cause, CauseId, Change
from index_pipelines.rulebook.edits import fields_with_results, why_refused
from index_pipelines.rulebook.loader import as_toml, build_rulebook
from index_pipelines.rulebook.loosening import loosened_fields
from index_pipelines.rulebook.model import IndexRules
from index_pipelines.rulebook.operating import Amendment
from index_pipelines.store.queries.record import end_of_record, held_corrections, last_days_on_record, stored_holds
from index_pipelines.store.reader import Reader, version_at
from index_pipelines.store.signature import Signature
from index_pipelines.store.writer import Writer


def stored_rulebook(reader: Reader, index_id: str, as_of: dt.datetime | None = None) -> IndexRules:
    """The rules that an index was run under at a time."""
    return _parsed(_stored_text(reader, index_id, as_of))


def _stored_text(reader: Reader, index_id: str, as_of: dt.datetime | None) -> str:
    return str(reader.own_value(index_id, "rules", f"history.rulebooks WHERE {version_at(as_of)} AND {{own}}"))


@lru_cache(maxsize=256)
def _parsed(rules: str) -> IndexRules:
    return build_rulebook(tomllib.loads(rules))


def rule_changes(reader: Reader, new: IndexRules, since: dt.datetime) -> list[Change]:
    """How the rules differ from those of a time, where that can change a result."""
    if (text := _stored_text(reader, new.id, since)) == as_toml(new):
        return []
    old = _parsed(text)
    if fields := fields_with_results(old, new):
        return [Change(dt.date.min, Cause(CauseId.of_edit(new.id), f"the rulebook changed: {', '.join(fields)}"))]
    was, now = old.dated_changes, new.dated_changes
    differing = [a for a in (*was, *now) if a not in was or a not in now]
    return [Change(amendment.effective, _cause_of(new.id, amendment)) for amendment in differing]


def _cause_of(index_id: str, amendment: Amendment) -> Cause:
    text = f"the amendment of {amendment.effective}, by {amendment.author}: {amendment.reason}"
    return Cause(CauseId.of_amendment(index_id, amendment.effective), text)


def rules_stored_at(reader: Reader, index_id: str) -> dt.datetime:
    """Gives the time at which an index was first run under its present rules."""
    source = "history.rulebooks WHERE {own} AND superseded_at IS NULL"
    time: dt.datetime = reader.own_value(index_id, "recorded_at", source)
    return time


def require_same_past(reader: Reader, rulebook: IndexRules) -> None:
    """Stops if these rules would change what an index has on record."""
    progress = reader.progress(rulebook.id, "levels")
    if progress is None or (text := _stored_text(reader, rulebook.id, progress.recorded_at)) == as_toml(rulebook):
        return
    past = end_of_record(reader, rulebook.id)
    if past and (reason := why_refused(_parsed(text), rulebook, past)):
        raise RulebookError(reason)


def require_signed_if_looser(reader: Reader, rulebook: IndexRules, signature: Signature | None = None) -> None:
    """Stops if these rules loosen the controls of an index on record, unless someone signs and nothing is held."""
    text = reader.own_value(rulebook.id, "rules", "registrations WHERE {own}")
    if text is None or text == as_toml(rulebook):
        return
    old = _parsed(text)
    if not old.record_from or not (fields := ", ".join(loosened_fields(old, rulebook))):
        return
    opening = f"{rulebook.id} is on record, and these rules loosen {fields}"
    is_flagged = any(hold.flag for hold in stored_holds(reader).get(rulebook.id, ()))
    if is_flagged or rulebook.id in held_corrections(reader):
        raise RulebookError(
            f"{opening}. That cannot release what is held now. Put it back, and accept, approve or correct that first: "
            f"`index-pipelines status {rulebook.id}` shows it."
        )
    if signature is None and last_days_on_record(reader, [rulebook.id]):
        raise RulebookError(
            f"{opening}. Someone must sign for that: `index-pipelines run FILE --author NAME --reason TEXT`."
        )


def record_registrations(writer: Writer, rulebooks: Sequence[IndexRules], signature: Signature | None = None) -> None:
    """Adds a version to `registrations` for each of these rulebooks that differs from its last one."""
    texts = {rulebook.id: as_toml(rulebook) for rulebook in rulebooks}
    known = dict(writer.rows("SELECT index_id, rules FROM registrations WHERE index_id IN ?", list(texts)))
    if changed := {index_id: text for index_id, text in texts.items() if known.get(index_id) != text}:
        rows = pd.DataFrame({"index_id": list(changed), "rules": list(changed.values())})
        writer.replace(
            "registrations", rows.assign(**asdict(signature) if signature else {}), "index_id IN ?", [*changed]
        )


def registrations_of(reader: Reader) -> Iterator[tuple[dt.datetime, IndexRules, IndexRules, Signature | None]]:
    """Gives each change of a registered rulebook: its time, the rules before and after, and who signed for it."""
    for at, old, new, author, reason in reader.rows(
        "SELECT recorded_at, lag(rules) OVER (PARTITION BY index_id ORDER BY recorded_at) AS old, rules, "
        "author, reason FROM history.registrations QUALIFY old IS NOT NULL"
    ):
        yield at, _parsed(old), _parsed(new), Signature(author, reason) if author else None
