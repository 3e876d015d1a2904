"""Holds stored input rows against their schemas. Each row is checked once, by the first run after its load."""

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

# In `progress`, the input tables stand as the steps of an index with no id.
_INPUTS = ""


@dataclass(frozen=True)
class InputState:
    """A table's size, and what is wrong with its new rows."""

    rows: int
    new_rows: int
    failures: list[str]


_STATES = WeakKeyDictionary[Inputs, dict[str, InputState]]()


def unchecked_inputs(context: RunContext) -> list[str]:
    """The tables that no run has seen, or that were loaded since one did."""
    with context.home.warehouse.reading() as reader:
        checked = inputs_seen_by_steps(reader, _INPUTS)
        loaded = last_loaded_at(reader)
    return [name for name in SCHEMAS if name not in checked or loaded.get(name, NEVER) > checked[name]]


def check_inputs(context: RunContext, tables: Sequence[str], run_id: str) -> dict[str, InputState]:
    """Checks some tables' new rows, and records those that pass."""
    states = {table: _state(context.inputs, table) for table in tables}
    with context.home.warehouse.writing("check") as writer:
        for table in (table for table, state in states.items() if not state.failures):
            writer.put("progress", index_id=_INPUTS, step=table, inputs_as_of=context.inputs.as_of, run_id=run_id)
    return states


@contextmanager
def checking_ahead(context: RunContext) -> Iterator[None]:
    """Does the work of the checks that are due in another thread, so that this one can import Dagster meanwhile."""
    # Pandera imports its backends on first use, and two threads that import at once can see half-made modules.
    SCHEMAS["prices"].get_backend(check_type=pd.DataFrame)
    with ThreadPoolExecutor(1) as background:
        work = background.submit(lambda: [_state(context.inputs, table) for table in unchecked_inputs(context)])
        yield
        work.result()


def _state(inputs: Inputs, table: str) -> InputState:
    if table not in (known := _STATES.setdefault(inputs, {})):
        with inputs.warehouse.reading() as reader:
            checked = reader.progress(_INPUTS, table)
        count, new = inputs.loaded_since(table, checked.inputs_as_of if checked else NEVER)
        schema = SCHEMAS[table]
        sound = new.empty or (is_sound(schema, new) and not repeated_keys(schema, new).any())
        known[table] = InputState(count, len(new), [] if sound else list(schema_breaches(schema, new)))
    return known[table]
