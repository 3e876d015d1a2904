"""Reads a family's state at a close, and one segment's tables, from the warehouse."""

import datetime as dt

import pandas as pd

from index_pipelines.indices.equity.segments.state import FamilyState
from index_pipelines.indices.history import History
from index_pipelines.store.queries import segments as queries
from index_pipelines.store.reader import Reader
from index_pipelines.store.warehouse import Warehouse


def stored_family_state(reader: Reader, index_id: str, day: dt.date, as_of: dt.datetime | None = None) -> FamilyState:
    """Returns a family as it was published for a close."""
    segments = queries.segments_at(reader, index_id, day, as_of)
    closes = reader.results("segment_levels", index_id, day, day, as_of=as_of)
    empty_ids = sorted(set(segments["segment_id"].tolist()) - set(closes["segment_id"].tolist()))
    if empty_ids:
        closes = pd.concat([closes, queries.last_segment_closes(reader, index_id, empty_ids, day, as_of)])
    return FamilyState(segments, queries.segment_members_at(reader, index_id, day, as_of), closes)


def stored_segment(warehouse: Warehouse, family: History, segment_id: str, as_of: dt.datetime | None) -> History:
    """Returns a segment's history as it was stored at a time, given its family's history of that time."""
    rules = family.rulebook

    def of_segment(table: str) -> pd.DataFrame:
        with warehouse.reading() as reader:
            if table == "restatements":
                return queries.segment_restatements(
                    reader, rules.id, segment_id, rules.variants, family.currency, as_of
                )
            return queries.segment_rows(reader, table, rules.id, segment_id, as_of)

    return family.segment(segment_id, of_segment)
