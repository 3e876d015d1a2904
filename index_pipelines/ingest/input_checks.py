"""Checks stored input rows against their schemas. Each row is checked once, by the first run after its load."""

from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from weakref import WeakKeyDictionary

import pandas as pd

from index_pipelines.kinds.checks import schema_breaches
from index_pipelines.store.context import RunContext
from index_pipelines.store.inputs import Inputs
from index_pipelines.store.queries.inputs import inputs_seen_by_steps, last_loaded_at
from index_pipelines.store.reader import NEVER
from index_pipelines.store.schemas.inputs import SCHEMAS
from index_pipelines.store.schemas.validation import is_sound, repeated_keys

# The table `progress` records each checked input table as a step of an index whose id is empty.
_INPUTS_ID = ""


@dataclass(frozen=True)
class InputState:
    """The size of an input table, and the faults in the rows that were loaded since its last check."""

    rows: int
    new_rows: int
    failures: list[str]


_STATES = WeakKeyDictionary[Inputs, dict[str, InputState]]()


def unchecked_inputs(context: RunContext) -> list[str]:
    """Returns the tables that no run has checked, or that have been loaded since their last check."""
    with context.home.warehouse.reading() as reader:
        checked = inputs_seen_by_steps(reader, _INPUTS_ID)
        loaded = last_loaded_at(reader)
    return [name for name in SCHEMAS if name not in checked or loaded.get(name, NEVER) > checked[name]]


def check_inputs(context: RunContext, tables: Sequence[str], run_id: str) -> dict[str, InputState]:
    """Checks the new rows of some tables, and records the tables that pass as checked."""
    states = {table: _check_table(context.inputs, table) for table in tables}
    with context.home.warehouse.writing("check") as writer:
        for table, state in states.items():
            if not state.failures:
                writer.put(
                    "progress", index_id=_INPUTS_ID, step=table, inputs_as_of=context.inputs.as_of, run_id=run_id
                )
    return states


@contextmanager
def checking_ahead(context: RunContext) -> Iterator[None]:
    """Runs the checks that are due in another thread, so that this thread can import Dagster meanwhile."""
    # Pandera imports its backends on first use, and two threads that import at once can see half-made modules.
    SCHEMAS["prices"].get_backend(check_type=pd.DataFrame)
    with ThreadPoolExecutor(1) as background:
        work = background.submit(lambda: [_check_table(context.inputs, table) for table in unchecked_inputs(context)])
        yield
        work.result()


def _check_table(inputs: Inputs, table: str) -> InputState:
    """Checks a table's new rows, and caches the result for this version of the inputs."""
    states = _STATES.setdefault(inputs, {})
    if table not in states:
        with inputs.warehouse.reading() as reader:
            checked = reader.progress(_INPUTS_ID, table)
        count, new_rows = inputs.loaded_since(table, checked.inputs_as_of if checked else NEVER)
        schema = SCHEMAS[table]
        sound = new_rows.empty or (is_sound(schema, new_rows) and not repeated_keys(schema, new_rows).any())
        states[table] = InputState(count, len(new_rows), [] if sound else list(schema_breaches(schema, new_rows)))
    return states[table]
