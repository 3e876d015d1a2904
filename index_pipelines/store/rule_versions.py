"""The rules that an index was last run under, against those that it is given now."""

import datetime as dt
import tomllib
from collections.abc import Iterator, Sequence
from dataclasses import asdict
from functools import lru_cache

import pandas as pd

from index_pipelines.errors import RulebookError
from index_pipelines.kinds.step import Change
from index_pipelines.rulebook.edits import why_refused
from index_pipelines.rulebook.loader import as_toml, build_rulebook
from index_pipelines.rulebook.loosening import loosened_fields
from index_pipelines.rulebook.model import AnyRulebook, Rulebook
from index_pipelines.store.reader import Reader, version_at
from index_pipelines.store.signature import Signature
from index_pipelines.store.writer import Writer

_NO_RESULTS = {"name", "assumptions", "corrections", "close", "intraday", "amendments"}


def stored_rulebook(reader: Reader, index_id: str, as_of: dt.datetime | None = None) -> AnyRulebook:
    """The rules that an index was run under at a time."""
    return _parsed(_stored_text(reader, index_id, as_of))


def _stored_text(reader: Reader, index_id: str, as_of: dt.datetime | None) -> str:
    return str(reader.own_value(index_id, "rules", f"history.rulebooks WHERE {version_at(as_of)} AND {{own}}"))


@lru_cache(maxsize=256)
def _parsed(rules: str) -> AnyRulebook:
    return build_rulebook(tomllib.loads(rules))


def rule_changes(reader: Reader, new: AnyRulebook, since: dt.datetime) -> list[Change]:
    """How the rules differ from those of a time, where that can change a result."""
    if (text := _stored_text(reader, new.id, since)) == as_toml(new):
        return []
    old = _parsed(text)
    before, after = old.model_dump(exclude=_NO_RESULTS), new.model_dump(exclude=_NO_RESULTS)
    for rules, dumped in ((old, before), (new, after)):
        if isinstance(rules, Rulebook):
            dumped["checks"]["hold_publication"] = rules.holds_publication
    # As text, since the order of screens and caps matters.
    if fields := [name for name in before | after if repr(before.get(name)) != repr(after.get(name))]:
        return [Change(dt.date.min, f"the rulebook changed: {', '.join(fields)}")]
    was, now = (getattr(rules, "amendments", ()) for rules in (old, new))
    differing = [a for a in (*was, *now) if a not in was or a not in now]
    return [Change(a.effective, f"the amendment of {a.effective}, by {a.author}: {a.reason}") for a in differing]


def require_same_past(reader: Reader, rulebook: AnyRulebook) -> None:
    """Stops if these rules would change what an index has on record."""
    progress = reader.progress(rulebook.id, "levels")
    if progress is None or (text := _stored_text(reader, rulebook.id, progress.recorded_at)) == as_toml(rulebook):
        return
    past = reader.value(
        "SELECT greatest((SELECT max(date) FROM levels WHERE index_id = $1 AND on_record), "
        "(SELECT max(implementation_date) FROM fixed_reviews WHERE index_id = $1))",
        rulebook.id,
    )
    if past and (reason := why_refused(_parsed(text), rulebook, past)):
        raise RulebookError(reason)


def require_signed_if_looser(reader: Reader, rulebook: AnyRulebook, signature: Signature | None = None) -> None:
    """Stops if these rules loosen the controls of an index on record, unless someone signs and nothing is held."""
    text = reader.own_value(rulebook.id, "rules", "registrations WHERE {own}")
    if text is None or text == as_toml(rulebook):
        return
    old = _parsed(text)
    if not old.record_from or not (fields := ", ".join(loosened_fields(old, rulebook))):
        return
    opening = f"{rulebook.id} is on record, and these rules loosen {fields}"
    if reader.rows(
        "SELECT 1 FROM holds WHERE index_id = $1 AND flag IS NOT NULL "
        "UNION SELECT 1 FROM corrections WHERE index_id = $1 AND status = 'held'",
        rulebook.id,
    ):
        raise RulebookError(
            f"{opening}. That cannot release what is held now. Put it back, and accept, approve or correct that first: "
            f"`index-pipelines status {rulebook.id}` shows it."
        )
    if signature is None and reader.rows("FROM levels WHERE index_id = ? AND on_record LIMIT 1", rulebook.id):
        raise RulebookError(
            f"{opening}. Someone must sign for that: `index-pipelines run FILE --author NAME --reason TEXT`."
        )


def record_registrations(writer: Writer, rulebooks: Sequence[AnyRulebook], signature: Signature | None = None) -> None:
    """Adds a version to `registrations` for each of these rulebooks that differs from its last one."""
    texts = {rulebook.id: as_toml(rulebook) for rulebook in rulebooks}
    known = dict(writer.rows("SELECT index_id, rules FROM registrations WHERE index_id IN ?", list(texts)))
    if changed := {index_id: text for index_id, text in texts.items() if known.get(index_id) != text}:
        rows = pd.DataFrame({"index_id": list(changed), "rules": list(changed.values())})
        writer.replace(
            "registrations", rows.assign(**asdict(signature) if signature else {}), "index_id IN ?", [*changed]
        )


def registrations_of(reader: Reader) -> Iterator[tuple[dt.datetime, AnyRulebook, AnyRulebook, Signature | None]]:
    """Gives each change of a registered rulebook: its time, the rules before and after, and who signed for it."""
    for at, old, new, author, reason in reader.rows(
        "SELECT recorded_at, lag(rules) OVER (PARTITION BY index_id ORDER BY recorded_at) AS old, rules, "
        "author, reason FROM history.registrations QUALIFY old IS NOT NULL"
    ):
        yield at, _parsed(old), _parsed(new), Signature(author, reason) if author else None
