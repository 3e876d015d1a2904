"""Reads and writes the state of the record: holds, held corrections, acceptances, rulings and failures.

A ruling is the reopening of a review or the retirement of an index.
"""

import datetime as dt
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import NamedTuple

import pandas as pd

from index_pipelines.indices.causes import Cause, CauseId, CauseKind, Change
from index_pipelines.indices.holds import Hold
from index_pipelines.market.arrays import LATEST, ONE_DAY, as_date, as_day
from index_pipelines.market.decisions import Decision, DecisionKind
from index_pipelines.store.reader import Reader, version_at
from index_pipelines.store.signature import Signature
from index_pipelines.store.writer import Writer


def stored_holds(reader: Reader) -> dict[str, list[Hold]]:
    """Returns the holds of each index that has any, earliest first."""
    holds: dict[str, list[Hold]] = {}
    for index_id, day, *rest in reader.rows("FROM holds ORDER BY date, security_id NULLS FIRST"):
        holds.setdefault(index_id, []).append(Hold(as_day(day), *rest))
    return holds


def held_since(reader: Reader, index_id: str) -> dt.datetime | None:
    """Returns the time at which the oldest of an index's holds, or its held correction, was recorded."""
    source = """(
        SELECT index_id, recorded_at FROM history.holds WHERE superseded_at IS NULL
        UNION ALL SELECT index_id, recorded_at FROM history.corrections WHERE superseded_at IS NULL AND status = 'held'
    ) WHERE {this_index} GROUP BY ALL"""
    since: dt.datetime | None = reader.index_value(index_id, "min(recorded_at)", source)
    return since


def held_corrections(reader: Reader) -> dict[str, dt.date]:
    """Returns the first day of the correction, for each index that has one waiting for approval."""
    return dict(reader.rows("SELECT index_id, min(date) FROM corrections WHERE status = 'held' GROUP BY ALL"))


def first_day_left_standing(reader: Reader, index_id: str) -> dt.date | None:
    """Returns the first day whose level is known to be wrong, and has not been restated."""
    source = "corrections WHERE {this_index} AND status = 'forward' GROUP BY ALL"
    day: dt.date | None = reader.index_value(index_id, "min(date)", source)
    return day


def decide_on_correction(writer: Writer, index_id: str, status: str, signature: Signature) -> int:
    """Marks the levels that wait for approval as `approved` or `declined`, and returns their number."""
    held = writer.results("corrections", index_id, where="status <> 'forward'")
    if len(held):
        decided = held.assign(index_id=index_id, status=status, author=signature.author, reason=signature.reason)
        writer.replace("corrections", decided, "index_id = ? AND status <> 'forward'", index_id)
    return len(held)


def published_finding_ids(reader: Reader, index_id: str, since: dt.date) -> frozenset[str]:
    """Returns the ids of the flags and assumptions that are among an index's exceptions from a day."""
    source = "exceptions WHERE {this_index} AND date >= ? AND finding_id IS NOT NULL"
    return frozenset(finding_id for (finding_id,) in reader.index_rows(index_id, "finding_id", source, since))


def former_acceptances(reader: Reader, index_id: str) -> list[Decision]:
    """Returns the acceptances of flags that have been withdrawn, cancelled or replaced."""
    source = (
        "history.disruptions WHERE {this_index} AND action = 'accept_flags' AND status IS DISTINCT FROM 'cancelled' "
        "AND superseded_at IS NOT NULL"
    )
    rows = reader.index_rows(index_id, "valid_from, valid_to, reason, author, flags", source)
    return [
        Decision(DecisionKind.ACCEPT_FLAGS, as_day(first), as_day(last or LATEST), reason, author, flags=flags)
        for first, last, reason, author, flags in rows
    ]


def end_of_record(reader: Reader, index_id: str) -> dt.date | None:
    """Returns the last day that an index's levels on record, or its fixed reviews, reach."""
    day: dt.date | None = reader.value(
        "SELECT greatest((SELECT max(date) FROM levels WHERE index_id = $1 AND on_record), "
        "(SELECT max(implementation_date) FROM fixed_reviews WHERE index_id = $1))",
        index_id,
    )
    return day


def last_days_on_record(reader: Reader, index_ids: Sequence[str]) -> dict[str, dt.date]:
    """Returns the date of the last level on record, for each of some indices that has one."""
    sql = "SELECT index_id, max(date) FROM levels WHERE index_id IN ? AND on_record GROUP BY ALL ORDER BY 1"
    return dict(reader.rows(sql, list(index_ids)))


def retirements(reader: Reader, as_of: dt.datetime | None = None) -> dict[str, dt.date]:
    """Returns the day of the last level, for each index that is retired. A later ruling corrects an earlier one."""
    source = f"history.rulings WHERE {version_at(as_of)} AND action = 'retire'"
    return dict(reader.rows(f"SELECT index_id, arg_max(date, made_at) FROM {source} GROUP BY ALL"))


def rulings_since(reader: Reader, index_id: str, since: dt.datetime) -> Iterator[Change]:
    """Yields a change for each reopening and retirement of an index after a time."""
    rows = reader.index_rows(
        index_id, "action, date, author, reason, made_at", "rulings WHERE {this_index} ORDER BY made_at"
    )
    for action, day, author, reason, made_at in rows:
        if made_at <= since:
            continue
        if action == "reopen":
            first_day = day
            text = f"the review of {day}, reopened by {author}: {reason}"
        else:
            first_day = as_date(min(as_day(day) + ONE_DAY, LATEST))
            text = f"the last level is of {day}, by {author}: {reason}"
        yield Change(first_day, Cause(CauseId.of_ruling(made_at), text, made_at=made_at))


def restatement_causes(reader: Reader, index_id: str, since: dt.datetime) -> list[Change]:
    """Returns the causes of an index's restatements after a time, each with the first day that it reached."""
    source = "effects WHERE {this_index} AND effect = 'restated' AND made_at > ? ORDER BY ALL"
    rows = reader.index_rows(index_id, "date, cause_kind, cause_key, cause, client_cause", source, since)
    return [Change(day, Cause(CauseId(CauseKind(kind), key), *texts)) for day, kind, key, *texts in rows]


class Failure(NamedTuple):
    """The step at which an index's last run stopped, and why."""

    step: str
    detail: str


def stored_failures(reader: Reader) -> dict[str, Failure]:
    """Returns the failure of each index whose last run failed."""
    return {index_id: Failure(*rest) for index_id, *rest in reader.rows("SELECT index_id, step, detail FROM failures")}


def replace_failures(writer: Writer, step: str, failed: Mapping[str, str], mended: Collection[str]) -> None:
    """Stores why a step failed for the indices in `failed`, and clears the failures of those in `mended`."""
    rows = pd.DataFrame({"index_id": list(failed), "step": step, "detail": list(failed.values())}, dtype="str")
    writer.replace("failures", rows, "index_id IN ?", [*failed, *mended])
