"""An asset for each input table, with a check of its schema.

The rows are loaded by `ingest`. Materialising one of these assets only checks the newly loaded rows, and counts them.
"""

import re
from collections.abc import Iterator

import dagster as dg

from index_pipelines.assets.failures import plain_failures
from index_pipelines.assets.names import input_key
from index_pipelines.ingest.input_checks import InputState, check_inputs, unchecked_inputs
from index_pipelines.runner.pipeline import Pipeline
from index_pipelines.store.schemas.inputs import SCHEMAS


def _without_links(description: str | None) -> str:
    """Returns a table's description with its links to the manual as plain text, as the UI cannot follow them."""
    return re.sub(r"\[([^]]+)\]\([^)]+\)", r"\1", description or "")


@dg.multi_asset(
    specs=[
        dg.AssetSpec(
            input_key(name), description=_without_links(schema.description), group_name="inputs", kinds={"duckdb"}
        )
        for name, schema in SCHEMAS.items()
    ],
    check_specs=[
        dg.AssetCheckSpec(
            "schema", asset=input_key(name), description="The rows meet their Pandera schema.", blocking=True
        )
        for name in SCHEMAS
    ],
    can_subset=True,
    required_resource_keys={"pipeline", "tracebacks"},
)
def input_tables(context: dg.AssetExecutionContext) -> Iterator[dg.MaterializeResult[None] | dg.AssetCheckResult]:
    """Checks the rows that were loaded since the last check against their tables' schemas."""
    pipeline: Pipeline = context.resources.pipeline
    checked = {key.asset_key for key in context.selected_asset_check_keys}
    keys = sorted(context.selected_asset_keys | checked)
    with plain_failures():
        states = check_inputs(pipeline, [key.path[-1] for key in keys], context.run.run_id)
    for key, state in zip(keys, states.values(), strict=True):
        if key in context.selected_asset_keys:
            yield dg.MaterializeResult(asset_key=key, metadata=_metadata(state))
        if key in checked:
            yield dg.AssetCheckResult(
                asset_key=key, check_name="schema", passed=not state.failures, description="\n".join(state.failures)
            )


def report_inputs(context: dg.OpExecutionContext, pipeline: Pipeline) -> None:
    """Checks and reports newly loaded rows from within the run that loaded them, which saves starting another run."""
    for table, state in check_inputs(pipeline, unchecked_inputs(pipeline), context.run.run_id).items():
        key = input_key(table)
        description = "\n".join(state.failures)
        context.log_event(dg.AssetMaterialization(key, metadata=_metadata(state)))
        check = dg.AssetCheckEvaluation(key, "schema", not state.failures, {}, description=description)
        context.instance.report_runless_asset_event(check)


def _metadata(state: InputState) -> dict[str, int]:
    return {"dagster/row_count": state.rows, "Newly loaded rows": state.new_rows}
