"""The rules that an index was last run under, against those that it is given now."""

import datetime as dt
import tomllib
from functools import lru_cache

from index_pipelines.errors import RulebookError
from index_pipelines.operations.kinds.step import Change
from index_pipelines.rulebook.edits import why_refused
from index_pipelines.rulebook.loader import as_toml, build_rulebook
from index_pipelines.rulebook.model import AnyRulebook, Rulebook
from index_pipelines.warehouse.reader import Reader, version_at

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
