"""What `check` finds: suspicious data, and what each index still lacks. Nothing is stored."""

from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd

from index_pipelines.errors import IndexPipelinesError
from index_pipelines.indices.equity.quality.flags import market_flags
from index_pipelines.kinds.interface import kind_of
from index_pipelines.rulebook.data_checks import DataChecks
from index_pipelines.rulebook.model import IndexRules
from index_pipelines.store.context import RunContext
from index_pipelines.store.home import Home
from index_pipelines.store.queries.inputs import has_rows, is_column_empty

_SHOWN = ["date", "security_id", "kind", "detail"]


@dataclass(frozen=True)
class MissingInputs:
    """The needed columns that are empty, what would stop a run, and the flags on the index's own members."""

    index_id: str
    empty_columns: dict[str, list[str]]
    stops_at: str | None
    flags: dict[str, int]
    has_members: bool = True


def inspect(home: Home, rulebooks: Sequence[IndexRules]) -> tuple[pd.DataFrame, list[MissingInputs]]:
    """Gives the flags on all the data, and what each index lacks. One index alone sets the limits of the checks."""
    context, ids = RunContext(home), {rulebook.id for rulebook in rulebooks}
    found = [_missing_inputs(context, rulebook, ids) for rulebook in rulebooks]
    with home.warehouse.reading() as reader:
        if not has_rows(reader, "prices"):
            return pd.DataFrame(columns=_SHOWN), found
    limits = [rulebook.member_rules.checks for rulebook in rulebooks if rulebook.member_rules]
    return market_flags(context.inputs.market(), limits[0] if len(limits) == 1 else DataChecks())[_SHOWN], found


def _missing_inputs(context: RunContext, rulebook: IndexRules, ids: set[str]) -> MissingInputs:
    kind = kind_of(rulebook)
    with context.warehouse.reading() as reader:
        needed = kind.columns_needed(rulebook).items()
        empty = {column: rules for column, rules in needed if is_column_empty(reader, rulebook.id, column)}
    try:
        stops_at, flags = None, dict(kind.try_out(context, rulebook, ids).most_common())
    except IndexPipelinesError as error:
        stops_at, flags = str(error), {}
    return MissingInputs(rulebook.id, empty, stops_at, flags, has_members=bool(rulebook.member_rules))
