"""What the four steps of an equity index have in common.

`reviews.py` and `levels.py` subclass `EquityStep`, which finds the late data that affects a step's results, and runs
the step's checks. `calculator_for` builds the calculator that each step hands its work to.
"""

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
from index_pipelines.rulebook.model import ROLES_WITH_MEMBERS, Rulebook
from index_pipelines.rulebook.needs import needs_of, tables_read
from index_pipelines.store.fixed_reviews import decided_on, fixed_reviews
from index_pipelines.store.queries.late_rows import late_rows
from index_pipelines.store.reader import Progress, Reader
from index_pipelines.store.results import stored_results

# How far ahead client files list corporate actions.
UPCOMING = dt.timedelta(days=30)


class EquityStep(Step[Rulebook]):
    """A step of an equity index. The inputs that the step reads follow from the needs that the rules declare."""

    screens_candidates = False
    """Whether the step reads every security, in an index whose rules choose the members."""

    def tables_read(self, rulebook: Rulebook) -> list[str]:
        return tables_read(rulebook, self.name)

    def follows(self, rulebook: Rulebook) -> dict[str, str]:
        """Returns the other indices that the step reads, as a mapping from each id to its role, such as `parent`."""
        return rulebook.follows

    def sources(self, rulebook: Rulebook) -> list[tuple[str, str]]:
        followed = self.follows(rulebook)
        parent_weights = [(index_id, "weights") for index_id, role in followed.items() if role in ROLES_WITH_MEMBERS]
        followed_levels = [(index_id, "levels") for index_id in followed]
        return super().sources(rulebook) + parent_weights + followed_levels

    def reads_others_through(self, reader: Reader, task: Task[Rulebook]) -> dt.date:
        return self.last_day_read(reader, task, as_date(task.end), ahead=True)

    @abstractmethod
    def last_day_read(self, reader: Reader, task: Task[Rulebook], end: dt.date, *, ahead: bool) -> dt.date:
        """Returns the last date of an input that the step has read, if it has run up to `end`.

        `ahead` is true for a table whose rows are read before their date, as announced corporate actions are.
        """

    def late_rows(
        self, reader: Reader, task: Task[Rulebook], progress: Progress, until: dt.date = dt.date.max
    ) -> Iterator[Change]:
        """Yields a change for each load or withdrawal since `progress` that affects the step's data up to `until`."""
        end = max(as_date(task.end), progress.through)
        rulebook = task.rulebook
        needs = needs_of(rulebook, self.name)
        ahead = {need.table for need in needs if need.ahead}
        reads_candidates = self.screens_candidates or any(need.beyond_members for need in needs)
        return late_rows(
            reader,
            rulebook,
            needs,
            (progress.inputs_as_of, task.inputs.as_of),
            lambda table: min(until, self.last_day_read(reader, task, end, ahead=table in ahead)),
            of_candidates=reads_candidates and rulebook.composition == "reviews",
        )

    def checked_outcome(
        self, calculator: EquityCalculator, since: dt.date, end: Day, tables: Tables, notices: Sequence[str] = ()
    ) -> Outcome:
        """Runs the step's checks, and returns the tables as an outcome with any breaches and open flags."""
        rulebook = calculator.rulebook
        # Several steps write to these two tables, so each row says which step it came from.
        for name in {"exceptions", "measures"} & set(tables):
            rows = tables[name].copy(deep=False)
            # The stored order of the columns has `step` fifth in `exceptions`, and last in `measures`.
            position = 4 if name == "exceptions" else len(rows.columns)
            rows.insert(position, "step", self.name)
            tables[name] = rows
        failures = self.failures(calculator, tables)
        # These are shown as warnings. With None, the step reports no result for the check of suspicious data.
        flags: list[str] | None
        if not self.flags_data:
            flags = None
        elif not rulebook.holds_publication:
            flags = _open_flags(calculator, tables["exceptions"], since)
        elif rulebook.record_from:
            # On record, the flags that are large enough to hold a day are already in `holds`.
            flags = []
        else:
            # A back-test has no held days, so any open flag fails the step.
            flags = None
            open_flags = _open_flags(calculator, tables["exceptions"], since)
            remedy = "The rulebook holds publication: correct the data, or load an accept_flags row into disruptions."
            failures[FLAGS_CHECK] = [*open_flags[:20], remedy] if open_flags else []
        return Outcome(rulebook, self.name, since, end, tables, failures, flags, notices=list(notices))


def calculator_for(task: Task[Rulebook], first_price: Day, end: Day) -> EquityCalculator:
    """Returns a calculator on the prices from `first_price`. On record, the calculator respects fixed reviews."""
    rulebook = task.rulebook
    inputs = task.inputs
    market = inputs.market(first_price)
    results = stored_results(task.warehouse)
    if rulebook.record_from is None:
        return EquityCalculator(rulebook, market, end, results=results)
    record = fixed_reviews(task.warehouse, rulebook.id)
    fixed_data = decided_on(task.warehouse, rulebook.id, inputs.at)
    return OnRecordCalculator(
        rulebook, market, end, record, inputs.as_of, inputs.at, results=results, decided_on=fixed_data
    )


def _open_flags(calculator: EquityCalculator, exceptions: pd.DataFrame, since: dt.date) -> list[str]:
    """Describes the flags of the days or reviews that a step has just calculated, less the accepted flags."""
    if exceptions.empty:
        return []
    acceptances = [
        decision for decision in calculator.index_market.decisions if decision.action == DecisionKind.ACCEPT_FLAGS
    ]
    is_recent = exceptions["review"].fillna(exceptions["date"]) >= pd.Timestamp(since)
    rows = exceptions[exceptions["kind"].isin(FLAG_KINDS) & is_recent].fillna({"security_id": ""})
    columns = ["date", "security_id", "kind", "detail", "finding_id"]
    known_ids = ids_of_flags(calculator.market)
    return [
        f"{day:%Y-%m-%d} {security_id or '-'} {kind}: {detail}"
        for day, security_id, kind, detail, flag_id in rows[columns].to_numpy().tolist()
        if not any(decision.accepts(known_ids.get(flag_id, {flag_id}), as_day(day)) for decision in acceptances)
    ]
