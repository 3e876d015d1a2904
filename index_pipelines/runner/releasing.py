"""Reads what an index has published, for the gate to hold new levels against."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd

from index_pipelines.governance.corrections import differ
from index_pipelines.governance.gate import Record
from index_pipelines.indices.equity.quality.flags import FLAG_KINDS
from index_pipelines.indices.equity.quality.scope import flag_id
from index_pipelines.indices.strategy.feed import STRATEGY_FLAGS
from index_pipelines.market.arrays import EARLIEST, LATEST, Days, as_day, as_days
from index_pipelines.market.decisions import Decision
from index_pipelines.rulebook.model import AnyRulebook
from index_pipelines.store.reader import Reader


@dataclass(frozen=True)
class Published:
    """What has gone out, from the first day that a run calculates again."""

    record: Record
    levels: pd.DataFrame

    @classmethod
    def since(cls, reader: Reader, rulebook: AnyRulebook, day: dt.date, decisions: Sequence[Decision]) -> "Published":
        """Reads it for an index on record. `decisions` are those that stand."""
        assert rulebook.record_from
        source = "exceptions WHERE {own} AND date >= ? AND kind IN ?"
        noted = reader.own_rows(rulebook.id, "security_id, kind, detail", source, day, [*FLAG_KINDS, *STRATEGY_FLAGS])
        source = (
            "history.disruptions WHERE {own} AND action = 'accept_flags' AND status IS DISTINCT FROM 'cancelled' "
            "AND superseded_at IS NOT NULL"
        )
        former = reader.own_rows(rulebook.id, "valid_from, valid_to, reason, author, flags", source)
        record = Record(
            as_day(rulebook.record_from),
            as_day(reader.last_level_date(rulebook.id) or EARLIEST),
            frozenset(flag_id(*row) for row in noted),
            acceptances=[decision for decision in decisions if decision.action == "accept_flags"],
            former_acceptances=[
                Decision("accept_flags", as_day(first), as_day(last or LATEST), reason, author, flags=flags)
                for first, last, reason, author, flags in former
            ],
        )
        return cls(record, reader.results("levels", rulebook.id, day, where="on_record"))

    def restated_by(self, levels: pd.DataFrame) -> Days:
        """The days on record that some new levels would change."""
        rows = self.levels.merge(levels, how="left", on=["date", "variant", "currency"], suffixes=("", "_new"))
        return as_days(rows["date"][differ(rows["level_new"], rows["level"])])
