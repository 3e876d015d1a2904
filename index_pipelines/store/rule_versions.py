"""Compares the rules that an index was last run under with the rules that it is given now."""

import datetime as dt
import tomllib
from collections.abc import Iterator, Mapping, Sequence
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
    """Returns the rulebook that an index was run under at a time."""
    return _parse_rulebook(_stored_text(reader, index_id, as_of))


def _stored_text(reader: Reader, index_id: str, as_of: dt.datetime | None) -> str:
    return str(reader.index_value(index_id, "rules", f"history.rulebooks WHERE {version_at(as_of)} AND {{this_index}}"))


@lru_cache(maxsize=256)
def _parse_rulebook(rules: str) -> IndexRules:
    return build_rulebook(tomllib.loads(rules))


def rule_changes(reader: Reader, new: IndexRules, since: dt.datetime) -> list[Change]:
    """Returns the differences between a rulebook and its version of an earlier time that can change a result.

    An edited field can change the whole history. An amendment that was added or removed changes it from its effective
    date.
    """
    old_text = _stored_text(reader, new.id, since)
    if old_text == as_toml(new):
        return []
    old = _parse_rulebook(old_text)
    if fields := fields_with_results(old, new):
        return [Change(dt.date.min, Cause(CauseId.of_edit(new.id), f"the rulebook changed: {', '.join(fields)}"))]
    old_amendments = old.dated_changes
    new_amendments = new.dated_changes
    differing = [
        amendment
        for amendment in (*old_amendments, *new_amendments)
        if amendment not in old_amendments or amendment not in new_amendments
    ]
    return [Change(amendment.effective, _cause_of(new.id, amendment)) for amendment in differing]


def _cause_of(index_id: str, amendment: Amendment) -> Cause:
    text = f"the amendment of {amendment.effective}, by {amendment.author}: {amendment.reason}"
    return Cause(CauseId.of_amendment(index_id, amendment.effective), text)


def rules_stored_at(reader: Reader, index_id: str) -> dt.datetime:
    """Returns the time at which an index was first run under its present rules."""
    source = "history.rulebooks WHERE {this_index} AND superseded_at IS NULL"
    time: dt.datetime = reader.index_value(index_id, "recorded_at", source)
    return time


def require_same_past(reader: Reader, rulebook: IndexRules) -> None:
    """Checks that a rulebook would not change what its index has on record."""
    progress = reader.progress(rulebook.id, "levels")
    if progress is None:
        return
    old_text = _stored_text(reader, rulebook.id, progress.recorded_at)
    if old_text == as_toml(rulebook):
        return
    last_day_on_record = end_of_record(reader, rulebook.id)
    if not last_day_on_record:
        return
    if reason := why_refused(_parse_rulebook(old_text), rulebook, last_day_on_record):
        raise RulebookError(reason)


def replaced_rules(reader: Reader, rulebook: IndexRules) -> IndexRules | None:
    """Returns the last registered version of a rulebook, or None if there is none or it has the same rules."""
    text = reader.index_value(rulebook.id, "rules", "registrations WHERE {this_index}")
    if text is None or text == as_toml(rulebook):
        return None
    # An earlier release wrote the same rules with fewer fields.
    old = _parse_rulebook(text)
    return None if as_toml(old) == as_toml(rulebook) else old


def require_signed_if_looser(reader: Reader, rulebook: IndexRules, signature: Signature | None = None) -> None:
    """Refuses rules that loosen the controls of an index on record, unless they are signed and nothing is held."""
    old = replaced_rules(reader, rulebook)
    if not (old and old.record_from):
        return
    fields = ", ".join(loosened_fields(old, rulebook))
    if not fields:
        return
    opening = f"{rulebook.id} is on record, and these rules loosen {fields}"
    is_flagged = any(hold.flag for hold in stored_holds(reader).get(rulebook.id, ()))
    if is_flagged or rulebook.id in held_corrections(reader):
        raise RulebookError(
            f"{opening}. That cannot release what is held now. Put the old rules back, and first accept, approve or "
            f"correct what is held: `index-pipelines status {rulebook.id}` shows it."
        )
    if signature is None and last_days_on_record(reader, [rulebook.id]):
        raise RulebookError(
            f"{opening}. Someone must sign for that: `index-pipelines run FILE --author NAME --reason TEXT`."
        )


def record_registrations(writer: Writer, rulebooks: Sequence[IndexRules], signature: Signature | None = None) -> None:
    """Adds a version to `registrations` for each of these rulebooks that differs from its last one."""
    _add_versions(writer, "registrations", rulebooks, asdict(signature) if signature else {})


def record_rules_used(writer: Writer, rulebooks: Sequence[IndexRules]) -> None:
    """Stores the rules that some indices have just been calculated under."""
    _add_versions(writer, "rulebooks", rulebooks, {})


def _add_versions(writer: Writer, table: str, rulebooks: Sequence[IndexRules], more_columns: Mapping[str, str]) -> None:
    texts = {rulebook.id: as_toml(rulebook) for rulebook in rulebooks}
    stored = dict(writer.rows(f"SELECT index_id, rules FROM {table} WHERE index_id IN ?", list(texts)))
    changed = {index_id: text for index_id, text in texts.items() if stored.get(index_id) != text}
    if changed:
        rows = pd.DataFrame({"index_id": list(changed), "rules": list(changed.values()), **more_columns})
        writer.replace(table, rows, "index_id IN ?", list(changed))


def first_registrations(reader: Reader) -> list[tuple[dt.datetime, str, str, str]]:
    """Returns the time, index, author and reason of each rulebook's first version, where someone signed it."""
    return reader.rows(
        "SELECT recorded_at, index_id, author, reason FROM history.registrations "
        "QUALIFY recorded_at = min(recorded_at) OVER (PARTITION BY index_id) AND author IS NOT NULL"
    )


def registrations_of(reader: Reader) -> Iterator[tuple[dt.datetime, IndexRules, IndexRules, Signature | None]]:
    """Yields each change of a registered rulebook: its time, the rules before and after, and any signature."""
    for recorded_at, old, new, author, reason in reader.rows(
        "SELECT recorded_at, lag(rules) OVER (PARTITION BY index_id ORDER BY recorded_at) AS old, rules, "
        "author, reason FROM history.registrations QUALIFY old IS NOT NULL"
    ):
        yield recorded_at, _parse_rulebook(old), _parse_rulebook(new), Signature(author, reason) if author else None
