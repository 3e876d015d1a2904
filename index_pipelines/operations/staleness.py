"""What a step has to calculate again, and why."""

import datetime as dt
import tomllib
from collections.abc import Sequence
from functools import lru_cache

from index_pipelines.errors import RulebookError
from index_pipelines.market.arrays import Day, as_date
from index_pipelines.operations.changes import Change, input_changes
from index_pipelines.operations.stored_record import rulings_since
from index_pipelines.review.dates import Review
from index_pipelines.review.steps import steps_of
from index_pipelines.rulebook.edits import why_refused
from index_pipelines.rulebook.loader import build_rulebook
from index_pipelines.rulebook.model import AnyRulebook, Rulebook
from index_pipelines.warehouse.reader import Progress, Reader

# How far ahead client files list corporate actions.
UPCOMING = dt.timedelta(days=30)

_NO_RESULTS = {"name", "assumptions", "corrections", "close", "intraday", "amendments"}
_SEEN_UNTIL_IMPLEMENTATION = ("corporate_actions", "securities", "overrides", "disruptions")


def stored_rulebook(reader: Reader, index_id: str, as_of: dt.datetime | None = None) -> AnyRulebook:
    """The rules that an index was run under at a time."""
    [(_, rules)] = reader.rows(reader.select("rulebooks", as_of, "index_id = ?"), index_id)
    return _parsed(rules)


@lru_cache(maxsize=256)
def _parsed(rules: str) -> AnyRulebook:
    return build_rulebook(tomllib.loads(rules))


def outdating(
    reader: Reader, rulebook: AnyRulebook, step: str, reviews: Sequence[Review], end: Day, as_of: dt.datetime
) -> list[Change]:
    """Everything that leaves a step's stored results short of `end`, or out of date. Empty if nothing does."""
    progress = reader.progress(rulebook.id, step)
    if progress is None:
        return [Change(dt.date.min, "time", "the first run")]
    changes = _rule_changes(stored_rulebook(reader, rulebook.id, progress.recorded_at), rulebook)
    changes += rulings_since(reader, rulebook.id, progress.recorded_at)
    if isinstance(rulebook, Rulebook):
        upstream = [(name, rulebook.id) for name in steps_of(rulebook)[step]]
        seen_until = max(as_date(end), progress.through)
        # On record, the weights step tells what late data would do to a fixed review's members too.
        for reading in ["universe"] * bool(step == "weights" and rulebook.record_from) + [step]:
            loaded = input_changes(reader, rulebook, reading, progress.inputs_as_of, as_of)
            changes += [c for c in loaded if c.date <= _reach(rulebook, reading, c.source, reviews, seen_until)]
    else:
        upstream = [("levels", rulebook.underlying)]
    for table, index_id in upstream:
        if first := reader.first_change(table, index_id, progress.recorded_at):
            changes.append(Change(first, "results", f"the {table} of {index_id} changed from {first}"))
    return changes + _falling_due(step, reviews, progress, as_date(end))


def causes_of(reader: Reader, rulebook: AnyRulebook, changes: Sequence[Change], as_of: dt.datetime) -> list[Change]:
    """What is behind a change of levels, as a person would name it: loads and rules, not our own steps."""
    progress = reader.progress(rulebook.id, "levels")
    causes = [change for change in changes if change.source not in ("time", "results")]
    if progress is None or not any(change.source == "results" for change in changes):
        return causes
    if not isinstance(rulebook, Rulebook):
        sql = (
            "SELECT min(date), cause FROM restatements WHERE index_id = ? AND restated_at > ? GROUP BY ALL ORDER BY ALL"
        )
        restated = reader.rows(sql, rulebook.underlying, progress.recorded_at)
        return causes + [
            Change(date, "results", f"{rulebook.underlying} was restated: {cause}") for date, cause in restated
        ]
    for step in ("weights", "universe"):
        named = {cause.text.partition(": ")[0] for cause in causes}
        loaded = input_changes(reader, rulebook, step, progress.inputs_as_of, as_of)
        causes += [change for change in loaded if change.text.partition(": ")[0] not in named]
    return causes


def _rule_changes(old: AnyRulebook, new: AnyRulebook) -> list[Change]:
    before, after = old.model_dump(exclude=_NO_RESULTS), new.model_dump(exclude=_NO_RESULTS)
    for rules, dumped in ((old, before), (new, after)):
        if isinstance(rules, Rulebook):
            dumped["checks"]["hold_publication"] = rules.holds_publication
    # As text, since the order of screens and caps matters.
    if fields := [name for name in before | after if repr(before.get(name)) != repr(after.get(name))]:
        return [Change(dt.date.min, "rulebook", f"the rulebook changed: {', '.join(fields)}")]
    if not (isinstance(old, Rulebook) and isinstance(new, Rulebook)):
        return []
    differing = [a for a in (*old.amendments, *new.amendments) if a not in old.amendments or a not in new.amendments]
    return [
        Change(a.effective, "rulebook", f"the amendment of {a.effective}, by {a.author}: {a.reason}") for a in differing
    ]


def _reach(rulebook: Rulebook, step: str, table: str, reviews: Sequence[Review], end: dt.date) -> dt.date:
    """The last date of a table that a step has looked at."""
    if step in ("calendar", "levels"):
        return end + UPCOMING if table in _SEEN_UNTIL_IMPLEMENTATION else end
    made = [review for review in reviews if as_date(review.selection_date) <= end]
    # A review sees exits ahead, and a close is enough to end a suspension.
    ends_suspensions = table == "prices" and any(rules.treatment.suspension_days for _, rules in rulebook.eras)
    if step == "universe" and table not in _SEEN_UNTIL_IMPLEMENTATION and not ends_suspensions:
        return max((as_date(review.selection_date) for review in made), default=end)
    return max((as_date(review.implementation_date) for review in made), default=end)


def _falling_due(step: str, reviews: Sequence[Review], progress: Progress, end: dt.date) -> list[Change]:
    through = progress.through
    if end <= through:
        # Levels may stop short by themselves. The other steps do only if the later days are taken back.
        cut_short = end < through and step != "levels"
        return [Change(end + dt.timedelta(days=1), "time", f"the days after {end}")] * cut_short
    due = [through + dt.timedelta(days=1)] if step == "levels" or end.year > through.year else []
    for review in reviews:
        selected, determined, implemented = map(
            as_date, (review.selection_date, review.determination_date, review.implementation_date)
        )
        # Pro-forma shares follow the market until they are implemented.
        if (determined <= end and through < implemented) if step == "weights" else through < selected <= end:
            due.append(implemented)
    return [Change(min(due), "time", f"the days up to {end}")] if due else []


def require_same_past(reader: Reader, rulebook: AnyRulebook) -> None:
    """Stops if these rules would change what an index has on record."""
    past = reader.value(
        "SELECT greatest((SELECT max(date) FROM levels WHERE index_id = $1 AND on_record), "
        "(SELECT max(implementation_date) FROM fixed_reviews WHERE index_id = $1))",
        rulebook.id,
    )
    if past and (progress := reader.progress(rulebook.id, "levels")):
        old = stored_rulebook(reader, rulebook.id, progress.recorded_at)
        if old != rulebook and (reason := why_refused(old, rulebook, past)):
            raise RulebookError(reason)
