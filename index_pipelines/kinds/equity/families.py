"""What the `levels` step asks of the warehouse for a family, before its segments go to the gate and are stored."""

import datetime as dt

import pandas as pd

from index_pipelines.errors import DayError
from index_pipelines.indices.equity.segments.state import FAMILY_TABLES
from index_pipelines.kinds.step import Tables, Task
from index_pipelines.rulebook.model import Rulebook
from index_pipelines.store.queries.segments import largest_segment_changes, segment_count, taken_ids
from index_pipelines.wording import listed


def require_own_ids(task: Task[Rulebook], segments: pd.DataFrame, since: dt.date) -> None:
    """Checks that no other index, and no other family's segment, has the id of a segment that starts from a day on."""
    first_days = segments[segments["date"] >= pd.Timestamp(since)].set_index("segment_id")["date"]
    if first_days.empty:
        return
    with task.warehouse.reading() as reader:
        taken = taken_ids(reader, task.rulebook.id, first_days.index.tolist())
    if taken:
        clashes = (name if name == owner else f"{name} (in {owner})" for name, owner in taken)
        first_day = first_days[[name for name, _ in taken]].min().date()
        raise DayError(f"a segment would take the id of {listed(clashes)}. Change the id in [[segments]].", first_day)


def changed_segments(task: Task[Rulebook], new_rows: pd.DataFrame, since: dt.date) -> pd.DataFrame:
    """Returns the rows of `Proposal.segment_changes`, for some new rows of `segment_levels`."""
    rulebook = task.rulebook
    with task.warehouse.reading() as reader:
        changes = largest_segment_changes(reader, rulebook.id, rulebook.variants, since, new_rows)
    return changes.assign(currency=rulebook.currency)


def no_more_segments(task: Task[Rulebook]) -> Tables:
    """Returns empty tables that replace the stored ones, if an index has had its last `[[segments]]` table deleted."""
    with task.warehouse.reading() as reader:
        if not segment_count(reader, task.rulebook.id):
            return {}
        return {name: reader.results(name, task.rulebook.id, dt.date.max) for name in FAMILY_TABLES}
