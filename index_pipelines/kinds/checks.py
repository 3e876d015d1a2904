"""The checks that a step's results must pass before they are stored.

Each step lists its checks and runs them through `Step.failures`. The runner commits no outcome that has a breach, and
Dagster shows each check as an asset check. Checks read the result tables, as a client would.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from itertools import islice
from typing import Any

import pandas as pd
import pandera.pandas as pa
from pandera.errors import SchemaErrors

from index_pipelines.store.schemas.results import RESULT_SCHEMAS
from index_pipelines.store.schemas.validation import has_types, is_sound, repeated_keys

Tables = Mapping[str, pd.DataFrame]
TOLERANCE = 1e-9
_MOST_BREACHES = 10


@dataclass(frozen=True)
class Check:
    """A named rule about result tables, with a function that describes each breach of the rule."""

    name: str
    description: str
    breaches: Callable[[Any, Tables], Iterator[str]]
    of_family: bool = False
    """Whether the check is only for an index that has segments."""

    def failures(self, calculation: Any, tables: Tables) -> list[str]:
        """Returns the first few breaches, or an empty list if the tables pass."""
        return list(islice(self.breaches(calculation, tables), _MOST_BREACHES))


def schema_breaches(schema: pa.DataFrameSchema, rows: pd.DataFrame) -> Iterator[str]:
    """Yields a message for each way in which some rows fail their table's schema."""
    try:
        # Pandera's own report takes ten times as long, so it is asked only for rows that are in doubt.
        if not (has_types(schema, rows) and is_sound(schema, rows)):
            schema.validate(rows, lazy=True, inplace=True)
    except SchemaErrors as failure:
        for case in failure.failure_cases.head(_MOST_BREACHES).to_dict("records"):
            yield f"{schema.name}.{case['column']}: {case['failure_case']} fails: {case['check']}"
        return
    if len(rows) > 1 and (repeated := repeated_keys(schema, rows)).any():
        yield f"{schema.name}: {repeated.sum()} rows share their key with another"


def _breaches_of_all_schemas(_: object, tables: Tables) -> Iterator[str]:
    for name, rows in tables.items():
        yield from schema_breaches(RESULT_SCHEMAS[name], rows)


SCHEMA_CHECK = Check("schema", "The rows meet their Pandera schema.", _breaches_of_all_schemas)
