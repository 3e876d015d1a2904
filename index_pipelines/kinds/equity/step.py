"""What the steps of an index of securities have in common."""

import datetime as dt
from abc import abstractmethod
from collections.abc import Iterator, Sequence

import pandas as pd

from index_pipelines.indices.causes import Change
from index_pipelines.indices.equity.calculator import EquityCalculator
from index_pipelines.indices.equity.on_record import OnRecordCalculator
from index_pipelines.indices.equity.quality.flags import FLAG_KINDS
from index_pipelines.indices.equity.review.reviews import Tables
from index_pipelines.indices.flags import ids_of_flags
from index_pipelines.kinds.step import FLAGS_CHECK, Outcome, Step, Task
from index_pipelines.market.arrays import Day, as_date, as_day
from index_pipelines.market.decisions import DecisionKind
from index_pipelines.rulebook.model import Rulebook
from index_pipelines.rulebook.needs import needs_of, tables_read
from index_pipelines.store.fixed_reviews import fixed_reviews
from index_pipelines.store.queries.late_rows import late_rows
from index_pipelines.store.reader import Progress, Reader
from index_pipelines.store.results import stored_results

# How far ahead client files list corporate actions.
UPCOMING = dt.timedelta(days=30)


class SecuritiesStep(Step[Rulebook]):
    """What it reads follows from what the rules declare."""

    screens_candidates = False
    """Whether it reads every security, where the rules choose the members."""

    def tables_read(self, rulebook: Rulebook) -> list[str]:
        return tables_read(rulebook, self.name)

    def follows(self, rulebook: Rulebook) -> dict[str, str]:
        """The other indices that it reads."""
        return rulebook.follows

    def sources(self, rulebook: Rulebook) -> list[tuple[str, str]]:
        follows = self.follows(rulebook)
        parents = [(name, "weights") for name, role in follows.items() if role == "parent"]
        return [*super().sources(rulebook), *parents, *((name, "levels") for name in follows)]

    def reads_others_through(self, reader: Reader, task: Task[Rulebook]) -> dt.date:
        return self.last_day_read(reader, task, as_date(task.end), ahead=True)

    @abstractmethod
    def last_day_read(self, reader: Reader, task: Task[Rulebook], end: dt.date, *, ahead: bool) -> dt.date:
        """The last date of an input that it has looked at, if it has run up to `end`."""

    def late_rows(
        self, reader: Reader, task: Task[Rulebook], progress: Progress, until: dt.date = dt.date.max
    ) -> Iterator[Change]:
        """The loads since some progress that reach what it has read, or is about to. Only up to a day, if given."""
        end = max(as_date(task.end), progress.through)
        rulebook, needs = task.rulebook, needs_of(task.rulebook, self.name)
        ahead = {need.table for need in needs if need.ahead}
        wide = self.screens_candidates or any(need.beyond_members for need in needs)
        return late_rows(
            reader,
            rulebook,
            needs,
            (progress.inputs_as_of, task.inputs.as_of),
            lambda table: min(until, self.last_day_read(reader, task, end, ahead=table in ahead)),
            of_candidates=wide and rulebook.composition == "reviews",
        )

    def checked(
        self, calculator: EquityCalculator, since: dt.date, end: Day, tables: Tables, notices: Sequence[str] = ()
    ) -> Outcome:
        """Runs the checks, and says which flags are open."""
        rulebook, flags = calculator.rulebook, None
        for name in {"exceptions", "measures"} & set(tables):
            tables[name] = noted = tables[name].copy(deep=False)
            noted.insert(4 if name == "exceptions" else len(noted.columns), "step", self.name)
        failures = self.failures(calculator, tables)
        if self.flags_data:
            # On record, the flags that matter are in `holds`.
            sized = rulebook.holds_publication and rulebook.record_from
            flags = [] if sized else _open_flags(calculator, tables["exceptions"], since)
            if rulebook.holds_publication and not sized:
                remedy = (
                    "The rulebook holds publication: correct the data, or load an accept_flags row into disruptions."
                )
                failures[FLAGS_CHECK], flags = [*flags[:20], remedy] if flags else [], None
        return Outcome(rulebook, self.name, since, end, tables, failures, flags, notices=list(notices))


def calculation_of(task: Task[Rulebook], first_price: Day, end: Day) -> EquityCalculator:
    """An index's calculation, which honours its record if it has one."""
    rulebook, inputs = task.rulebook, task.inputs
    market, results = inputs.market(first_price), stored_results(task.warehouse)
    if rulebook.record_from is None:
        return EquityCalculator(rulebook, market, end, results=results)
    record = fixed_reviews(task.warehouse, rulebook.id)
    return OnRecordCalculator(rulebook, market, end, record, inputs.as_of, inputs.at, results=results)


def _open_flags(calculator: EquityCalculator, exceptions: pd.DataFrame, since: dt.date) -> list[str]:
    """The flags of the days or reviews that a step has just calculated, less those that someone has accepted."""
    if exceptions.empty:
        return []
    accepted = [
        decision for decision in calculator.index_market.decisions if decision.action == DecisionKind.ACCEPT_FLAGS
    ]
    recent = exceptions["review"].fillna(exceptions["date"]) >= pd.Timestamp(since)
    rows = exceptions[exceptions["kind"].isin(FLAG_KINDS) & recent].fillna({"security_id": ""})
    columns, known_ids = ["date", "security_id", "kind", "detail", "finding_id"], ids_of_flags(calculator.market)
    return [
        f"{day:%Y-%m-%d} {security_id or '-'} {kind}: {detail}"
        for day, security_id, kind, detail, flag_id in rows[columns].to_numpy().tolist()
        if not any(decision.accepts(known_ids.get(flag_id, {flag_id}), as_day(day)) for decision in accepted)
    ]
