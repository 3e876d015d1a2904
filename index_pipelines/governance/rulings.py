"""An operator's rulings on one index: approving a held correction, reopening a fixed review, and retiring the index.

The commands and Dagster jobs of those names call these functions. Each records the ruling and returns the text to show.
Nothing is calculated until the next run.
"""

import datetime as dt

from index_pipelines.errors import InputError
from index_pipelines.ingest.horizon import ANNOUNCED_YEARS, require_plausible
from index_pipelines.kinds.interface import kind_of
from index_pipelines.market.arrays import as_date, as_day
from index_pipelines.store.context import RunContext
from index_pipelines.store.fixed_reviews import unfix_review
from index_pipelines.store.home import Home
from index_pipelines.store.queries.record import decide_on_correction, last_days_on_record
from index_pipelines.store.queries.reviews import stored_reviews
from index_pipelines.store.registry import followers_of, registered_rulebook, roots_of
from index_pipelines.store.signature import Signature
from index_pipelines.store.writer import Writer
from index_pipelines.wording import count_of


def approve(home: Home, index_id: str, signature: Signature, *, restate: bool) -> str:
    """Records whether the held correction is restated or left standing. The next run applies the decision."""
    with home.run_lock(), home.warehouse.writing("decision") as writer:
        count = decide_on_correction(writer, index_id, "approved" if restate else "declined", signature)
        if not count:
            raise InputError(f"{index_id} has no correction that waits for a decision.")
    return f"{'Restating' if restate else 'Leaving'} {count_of(count, 'level')}."


def reopen(home: Home, index_id: str, day: dt.date, signature: Signature) -> str:
    """Takes a review off the record, so that the next run decides it on the present data and fixes it again."""
    rulebook = registered_rulebook(home, index_id)
    if not rulebook.member_rules:
        remedy = "".join(f" Reopen that of {root.id}, which it follows." for root in roots_of(home, rulebook)[:1])
        raise InputError(f"{index_id} has no reviews of its own.{remedy}")
    with home.run_lock(), home.warehouse.writing("decision") as writer:
        days = [as_date(review.implementation_date) for review in stored_reviews(writer, index_id)]
        if day not in days:
            nearest = f" The nearest is of {min(days, key=lambda date: abs(date - day))}." if days else " Run it first."
            raise InputError(f"{index_id} has no review that is implemented on {day}.{nearest}")
        was_fixed = unfix_review(writer, index_id, day)
        _record_ruling(writer, index_id, "reopen", day, signature)
    remark = "" if was_fixed else " It was not fixed, so it already follows the data."
    return f"The next run of {index_id} decides the review of {day} again, on the present data.{remark}"


def retire(home: Home, index_id: str, day: dt.date, signature: Signature) -> str:
    """Makes a day the last on which an index has a level. Retiring the index again moves that day."""
    rulebook = registered_rulebook(home, index_id)
    require_plausible(day, ANNOUNCED_YEARS, "the last day", "An index that is not retired has no end.")
    if day < rulebook.base_date:
        raise InputError(f"{day} is before the base_date of {index_id}, {rulebook.base_date}. Give a later day.")
    calendar = kind_of(rulebook).calendar(RunContext(home), rulebook, as_day(day))
    if day != rulebook.base_date:
        session = as_date(calendar.on_or_before(as_day(day)))
        if session != day:
            raise InputError(
                f"{day} is not a calculation day of {index_id}, so it has no level. The one before is {session}."
            )
    followers = followers_of(home, index_id)
    with home.run_lock(), home.warehouse.writing("decision") as writer:
        for name, last in last_days_on_record(writer, [index_id, *followers]).items():
            if last > day:
                raise InputError(
                    f"{name} has published levels on record up to {last}. Retire on that day, or a later one."
                )
        _record_ruling(writer, index_id, "retire", day, signature)
    following = f" The indices that follow it end with it: {', '.join(followers)}." if followers else ""
    return f"{index_id} has its last level on {day}. Its history stays.{following}"


def _record_ruling(writer: Writer, index_id: str, action: str, day: dt.date, signature: Signature) -> None:
    ruling = {"action": action, "date": day, "author": signature.author, "reason": signature.reason}
    writer.put("rulings", index_id=index_id, made_at=writer.now, **ruling)
