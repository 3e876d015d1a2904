"""The `levels` step of a kind that is so quick to calculate that each run starts from the base date.

Strategy indices use it, and so does any kind that defines no steps. A subclass supplies `calculate_tables`. This module
finds what is out of date, proposes the levels to the gate, and cuts the tables off at the day that the gate releases.
"""

import datetime as dt
from abc import abstractmethod
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import pandas as pd

from index_pipelines.indices.causes import Change, source_changed
from index_pipelines.indices.equity.levels.overrides import last_publishable
from index_pipelines.indices.flags import Flag, FlagImpact
from index_pipelines.indices.holds import Hold
from index_pipelines.indices.publication import Proposal, Record, Release
from index_pipelines.kinds.step import LevelsStep, Outcome, ProposedLevels, R, Tables, Task
from index_pipelines.market.arrays import EARLIEST, LATEST, ONE_DAY, Day, as_date, as_day
from index_pipelines.market.decisions import DecisionKind, decisions_for
from index_pipelines.store.queries.late_rows import late_dated_rows
from index_pipelines.store.queries.levels import first_day_inserted
from index_pipelines.store.queries.record import restatement_causes
from index_pipelines.store.queries.segments import family_of
from index_pipelines.store.reader import Progress, Reader


@dataclass(frozen=True)
class CalculatedTables:
    """The result tables that `calculate_tables` returns, with the flags on them. Each flag can hold its day."""

    tables: Tables
    flags: Sequence[Flag] = ()
    checked_against: object = None
    """What the step's checks are given beside the tables."""
    notices: Sequence[str] = field(default_factory=list)


class WholeHistoryLevels(LevelsStep[R]):
    """A `levels` step that calculates the whole history, and stores only the days that can have changed."""

    @abstractmethod
    def calculate_tables(self, task: Task[R], since: Day, end: Day) -> CalculatedTables:
        """Calculates the tables up to `end`. They may leave out the days before `since`."""

    def sources(self, rulebook: R) -> list[tuple[str, str]]:
        return [(name, "levels") for name in rulebook.follows]

    def rows_read(self, rulebook: R) -> Mapping[str, Collection[str]]:
        """Maps each table that is read only in part to the ids of the indices, series or rates that are read."""
        return {"disruptions": [rulebook.id], "index_levels": rulebook.underlyings}

    def late_rows(self, reader: Reader, task: Task[R], progress: Progress) -> Iterator[Change]:
        """Returns the loads since `progress` that reach the days that the step has calculated or is about to."""
        tables = ["index_levels", "disruptions", *self.tables_read(task.rulebook)]
        period = (progress.inputs_as_of, task.inputs.as_of)
        last_day = max(as_date(task.end), progress.through)
        loads = late_dated_rows(reader, tables, period, self.rows_read(task.rulebook))
        return (change for change in loads if change.date <= last_day)

    def changes(self, reader: Reader, task: Task[R], progress: Progress) -> Iterator[Change]:
        yield from super().changes(reader, task, progress)
        yield from self.late_rows(reader, task, progress)

    def causes(self, reader: Reader, task: Task[R], progress: Progress) -> Iterator[Change]:
        # A segment's restatements are recorded with its family's.
        for followed_id in dict.fromkeys(family_of(reader, name) or name for name in task.rulebook.follows):
            restated = restatement_causes(reader, followed_id, progress.recorded_at)
            for date, cause in restated:
                yield Change(date, cause and cause.through(followed_id))
            # A level for a past day that had none, as after `open_market`, restates nothing in its own index.
            first = first_day_inserted(reader, followed_id, progress.recorded_at)
            if first and not any(change.date <= first for change in restated):
                yield Change(first, source_changed(followed_id, f"{followed_id} has gained a level for {first}"))
        # Levels can also be worked backwards from the base date.
        for change in self.late_rows(reader, task, progress):
            yield change._replace(date=dt.date.min) if change.date <= task.rulebook.base_date else change

    def propose(self, task: Task[R], start: Day, fault: Hold | None) -> ProposedLevels:
        rulebook = task.rulebook
        base_date = as_day(rulebook.base_date)
        with task.warehouse.reading() as reader:
            last = as_day(reader.last_level_date(rulebook.id) or dt.date.min)
        # A day that was waiting for data lies before the day whose data ends the wait.
        since = min(start, last + ONE_DAY)
        since = since if since > base_date else EARLIEST
        decisions = decisions_for(task.inputs.tables_only(), rulebook.id)
        end = max(last_publishable(decisions, task.end), min(last, task.end), base_date)
        calculated = self.calculate_tables(task, since, min(end, fault.day - ONE_DAY) if fault else end)
        return _ProposedWholeHistory(self, task, as_date(since), calculated, fault)


class _ProposedWholeHistory(ProposedLevels):
    """Fully calculated levels that are waiting for the gate, and need only be cut off where it says."""

    def __init__(
        self, step: LevelsStep[R], task: Task[R], since: dt.date, calculated: CalculatedTables, fault: Hold | None
    ) -> None:
        self._step = step
        self._task = task
        self.since = since
        self._calculated = calculated
        self._fault = fault
        # A rate that is missing can be carried for several days. Its one flag holds the first of them.
        earliest: dict[str, Flag] = {}
        for flag in sorted(calculated.flags, key=lambda flag: flag.day):
            earliest.setdefault(flag.id, flag)
        self._flags = list(earliest.values())

    def proposal(self, record: Record) -> Proposal:
        rulebook = self._task.rulebook
        # These flags are not sized, so each one on record can hold its day.
        holding = [flag for flag in self._flags if rulebook.holds_publication and flag.day >= record.first_day]
        restated = record.restated_by(self._calculated.tables["levels"]) if holding else ()
        return Proposal(
            first_day=as_day(rulebook.base_date),
            last_day=self._task.end,
            levels_through=self._levels_through,
            last_restated=max(restated, default=EARLIEST),
            impacts=[FlagImpact(flag, (flag.day,), float("inf")) for flag in holding],
            faults=[self._fault] if self._fault else [],
        )

    def _levels_through(self, day: Day) -> pd.DataFrame:
        levels = self._rows_through(self._calculated.tables["levels"], day)
        if "on_record" in levels:
            return levels
        return levels.assign(on_record=levels["date"] >= as_day(self._task.rulebook.record_from or LATEST))

    def _rows_through(self, rows: pd.DataFrame, day: Day) -> pd.DataFrame:
        return rows if day >= self._task.end else rows[rows["date"] <= day]

    def outcome(self, release: Release) -> Outcome:
        """Returns the checked tables, cut off at the last day that the gate has released."""
        rulebook = self._task.rulebook
        calculated = self._calculated
        if release.through is None or release.levels is None:
            return Outcome(rulebook, "levels", self.since, self._task.end, {}, {})
        tables = {name: self._rows_through(rows, release.through) for name, rows in calculated.tables.items()}
        tables["levels"] = release.levels
        # The flags of a held day stay among the exceptions.
        if (exceptions := calculated.tables.get("exceptions")) is not None:
            exceptions.insert(4, "step", "levels")
            tables["exceptions"] = exceptions
        failures = self._step.failures(calculated.checked_against, tables)
        return Outcome(
            rulebook,
            "levels",
            self.since,
            self._task.end,
            tables,
            failures,
            self._warnings(),
            notices=list(calculated.notices),
        )

    def _warnings(self) -> list[str]:
        """Describes the flags that nobody has accepted, unless they are to be found among the holds."""
        rulebook = self._task.rulebook
        if rulebook.holds_publication:
            return []
        decisions = decisions_for(self._task.inputs.tables_only(), rulebook.id)
        acceptances = [decision for decision in decisions if decision.action == DecisionKind.ACCEPT_FLAGS]
        return [
            f"{flag.day} - {flag.kind}: {flag.detail}"
            for flag in self._flags
            if not any(acceptance.accepts(flag.known_ids, flag.day) for acceptance in acceptances)
        ]
