"""What the `check` command finds: suspicious data, and what each index still lacks.

Each index is tried out by its kind, and nothing is stored. `cli.overviews` prints the findings.
"""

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
    """What `check` finds for one index.

    `empty_columns` maps each needed column that is empty to the rules that need it. `stops_at` is the error that would
    stop a run, if any. `flags` counts the flags on the index's members, by kind.
    """

    index_id: str
    empty_columns: dict[str, list[str]]
    stops_at: str | None
    flags: dict[str, int]
    has_members: bool = True


def inspect(home: Home, rulebooks: Sequence[IndexRules]) -> tuple[pd.DataFrame, list[MissingInputs]]:
    """Returns the flags on all the data, and what each index lacks.

    If exactly one of the indices holds securities, its rulebook sets the limits of the checks. Otherwise the defaults
    do.
    """
    context = RunContext(home)
    index_ids = {rulebook.id for rulebook in rulebooks}
    missing_inputs = [_missing_inputs(context, rulebook, index_ids) for rulebook in rulebooks]
    with home.warehouse.reading() as reader:
        if not has_rows(reader, "prices"):
            return pd.DataFrame(columns=_SHOWN), missing_inputs
    stated_limits = [rulebook.member_rules.checks for rulebook in rulebooks if rulebook.member_rules]
    limits = stated_limits[0] if len(stated_limits) == 1 else DataChecks()
    return market_flags(context.inputs.market(), limits)[_SHOWN], missing_inputs


def _missing_inputs(context: RunContext, rulebook: IndexRules, ids: set[str]) -> MissingInputs:
    kind = kind_of(rulebook)
    with context.warehouse.reading() as reader:
        needed = kind.columns_needed(rulebook).items()
        empty = {column: rules for column, rules in needed if is_column_empty(reader, rulebook.id, column)}
    try:
        flags = dict(kind.try_out(context, rulebook, ids).most_common())
        stops_at = None
    except IndexPipelinesError as error:
        flags = {}
        stops_at = str(error)
    return MissingInputs(rulebook.id, empty, stops_at, flags, has_members=bool(rulebook.member_rules))
