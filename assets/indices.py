"""The assets of one index, built from its rulebook."""

from collections.abc import Container, Iterator, Sequence
from functools import partial

import dagster as dg

from index_pipelines.assets.failed_runs import show_as_failed
from index_pipelines.assets.names import identifier, input_key, step_key
from index_pipelines.assets.partitions import first_day, last_day, years_from
from index_pipelines.assets.resources import plain_failures
from index_pipelines.assets.results import report_of
from index_pipelines.kinds.interface import steps_of
from index_pipelines.kinds.step import FLAGS_CHECK, POLICY_CHECK
from index_pipelines.publish import client_files
from index_pipelines.rulebook.model import IndexRules
from index_pipelines.runner.closing import take
from index_pipelines.runner.pipeline import Pipeline
from index_pipelines.runner.work import WorkItem

_FILES = "Client files: levels, closing and next-open constituents, corporate actions and the pro forma."
_FLAGS = "The data checks flag nothing in what was calculated. A warning, unless it holds a day."
_POLICY = "No published level changes without the approval that the rulebook asks for."


def index_assets(rulebook: IndexRules, first_year: int, indices: Container[str]) -> list[dg.AssetsDefinition]:
    """An asset for each step, and one for the client files. What it follows is a series, unless among `indices`."""
    own, assets = partial(step_key, rulebook.id), []
    spec = partial(dg.AssetSpec, group_name=identifier(rulebook.id), partitions_def=years_from(first_year))
    for name, step in steps_of(rulebook).items():
        sources = [
            *dict.fromkeys(
                step_key(*source) if source[0] in indices else input_key("index_levels")
                for source in step.sources(rulebook)
            ),
            *map(input_key, step.tables_read(rulebook)),
        ]
        checks = [(check.name, check.description, True) for check in step.checks]
        checks += [(FLAGS_CHECK, _FLAGS, False)] * step.flags_data + [(POLICY_CHECK, _POLICY, True)] * step.publishes
        assets.append(_asset(spec(own(name), deps=sources, description=step.description, kinds={"duckdb"}), checks))
    return [*assets, _asset(spec(own(client_files.STEP), deps=[own("levels")], description=_FILES, kinds={"csv"}), [])]


def _asset(spec: dg.AssetSpec, checks: Sequence[tuple[str, str, bool]]) -> dg.AssetsDefinition:
    index_id, step = spec.key.path

    @dg.multi_asset(
        name=f"{identifier(index_id)}__{step}",
        specs=[spec],
        check_specs=[
            dg.AssetCheckSpec(name, asset=spec.key, description=description, blocking=blocking)
            for name, description, blocking in checks
        ],
        backfill_policy=dg.BackfillPolicy.single_run(),
        required_resource_keys={"pipeline", "executor"},
    )
    def materialise(context: dg.AssetExecutionContext) -> Iterator[dg.MaterializeResult[None] | dg.AssetCheckResult]:
        pipeline: Pipeline = context.resources.pipeline
        order = WorkItem(index_id, step, last_day(context), first_day(context))
        with plain_failures(), pipeline.sharing([index_id]):
            [done] = take(pipeline, context.resources.executor, [order], context.run.run_id)
            report = report_of(pipeline, done.result, context.log)
        if report.metadata is not None:
            for year, metadata in report.by_year([int(key) for key in context.partition_keys]).items():
                context.add_asset_metadata(metadata, spec.key, str(year))
            yield dg.MaterializeResult(asset_key=spec.key)
        yield from report.checks
        if report.held and not report.failure:
            show_as_failed(context, index_id, step, *report.held)
        if report.failure:
            raise dg.Failure(report.failure, allow_retries=False)

    return materialise
