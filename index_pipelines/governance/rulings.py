"""Rulings on one index: on a held correction, on a fixed review, and on its end."""

import datetime as dt

from index_pipelines.errors import InputError
from index_pipelines.ingest.horizon import ANNOUNCED_YEARS, require_plausible
from index_pipelines.market.arrays import as_date, as_day
from index_pipelines.rulebook.model import Rulebook
from index_pipelines.runner.pipeline import Pipeline
from index_pipelines.runner.readiness import calendar_of
from index_pipelines.store.home import Home
from index_pipelines.store.registry import followers_of, registered_rulebook, roots_of
from index_pipelines.store.signature import Signature
from index_pipelines.store.writer import Writer


def approve(home: Home, index_id: str, signature: Signature, *, restate: bool) -> str:
    """Decides on the held correction. The next run applies it."""
    with home.run_lock(), home.warehouse.writing("decision") as writer:
        held = writer.results("corrections", index_id, where="status <> 'forward'")
        if held.empty:
            raise InputError(f"{index_id} has no correction that waits for a decision.")
        status = "approved" if restate else "declined"
        decided = held.assign(index_id=index_id, status=status, author=signature.author, reason=signature.reason)
        writer.replace("corrections", decided, "index_id = ? AND status <> 'forward'", index_id)
    return f"{'Restating' if restate else 'Leaving'} {len(held):,} levels."


def reopen(home: Home, index_id: str, day: dt.date, signature: Signature) -> str:
    """Takes a review off the record, so that the next run decides it on the present data and fixes it again."""
    if not isinstance(rulebook := registered_rulebook(home, index_id), Rulebook):
        remedy = "".join(f" Reopen that of {root.id}, which it follows." for root in roots_of(home, rulebook)[:1])
        raise InputError(f"{index_id} has no reviews of its own.{remedy}")
    with home.run_lock(), home.warehouse.writing("decision") as writer:
        days = [
            date for (date,) in writer.rows("SELECT implementation_date FROM calendar WHERE index_id = ?", index_id)
        ]
        if day not in days:
            nearest = f" The nearest is of {min(days, key=lambda date: abs(date - day))}." if days else " Run it first."
            raise InputError(f"{index_id} has no review that is implemented on {day}.{nearest}")
        scope = "index_id = ? AND implementation_date = ?"
        was_fixed = writer.clear("fixed_reviews", scope, index_id, day)
        writer.clear("fixed_weights", scope, index_id, day)
        _record(writer, index_id, "reopen", day, signature)
    remark = "" if was_fixed else " It was not fixed, so it already follows the data."
    return f"The next run of {index_id} decides the review of {day} again, on the present data.{remark}"


def retire(home: Home, index_id: str, day: dt.date, signature: Signature) -> str:
    """Makes a day the last with a level. Retiring an index again moves that day."""
    rulebook = registered_rulebook(home, index_id)
    require_plausible(day, ANNOUNCED_YEARS, "the last day", "An index that is not retired has no end.")
    if day < rulebook.base_date:
        raise InputError(f"{day} is before the base_date of {index_id}, {rulebook.base_date}. Give a later day.")
    calendar = calendar_of(Pipeline(home), rulebook, as_day(day))
    if day != rulebook.base_date and (session := as_date(calendar.on_or_before(as_day(day)))) != day:
        raise InputError(f"{day} is no calculation day of {index_id}, so it has no level. The one before is {session}.")
    followers = followers_of(home, index_id)
    with home.run_lock(), home.warehouse.writing("decision") as writer:
        sql = "SELECT index_id, max(date) FROM levels WHERE index_id IN ? AND on_record AND date > ? GROUP BY ALL"
        for name, last in writer.rows(sql, [index_id, *followers], day)[:1]:
            raise InputError(f"{name} has published levels on record up to {last}. Retire on that day, or a later one.")
        _record(writer, index_id, "retire", day, signature)
    following = f" The indices that follow it end with it: {', '.join(followers)}." if followers else ""
    return f"{index_id} has its last level on {day}. Its history stays.{following}"


def _record(writer: Writer, index_id: str, action: str, day: dt.date, signature: Signature) -> None:
    ruling = {"action": action, "date": day, "author": signature.author, "reason": signature.reason}
    writer.put("rulings", index_id=index_id, made_at=writer.now, **ruling)
