"""The assets of one index, built from its rulebook: one for each step of its kind, and one for the client files.

`schedules.jobs` gathers these into each index's job. Materialising any of them calls `closing.close_and_report`.
"""

from collections.abc import Iterator, Mapping

import dagster as dg

from index_pipelines.assets.closing import RESOURCES, close_and_report
from index_pipelines.assets.failures import plain_failures
from index_pipelines.assets.names import identifier, input_key, step_key
from index_pipelines.assets.partitions import first_day, last_day, years_from
from index_pipelines.kinds.interface import steps_of
from index_pipelines.kinds.step import FLAGS_CHECK, POLICY_CHECK
from index_pipelines.publish import client_files
from index_pipelines.rulebook.model import IndexRules

_CLIENT_FILES_DESCRIPTION = (
    "Client files: levels, closing and next-open constituents, corporate actions and the pro forma."
)
_FLAGS_DESCRIPTION = "The data checks flag nothing in what was calculated. A warning, unless it holds a day."
_POLICY_DESCRIPTION = "No published level changes without the approval that the rulebook asks for."


def index_assets(rulebook: IndexRules, first_year: int, indices: Mapping[str, str]) -> dg.AssetsDefinition:
    """Defines an asset for each step and one for the client files. One op materialises any subset of them.

    `indices` maps the id of the index and of each that it follows to itself, and a segment's id to its family's.
    Any other id that the index follows is taken for a loaded series.
    """
    index_id = rulebook.id
    years = years_from(first_year)

    @dg.multi_asset(
        name=f"{identifier(index_id)}__steps",
        specs=[spec.replace_attributes(partitions_def=years) for spec in _asset_specs(rulebook, indices)],
        check_specs=check_specs(rulebook),
        group_name=identifier(index_id),
        can_subset=True,
        backfill_policy=dg.BackfillPolicy.single_run(),
        required_resource_keys=RESOURCES,
    )
    def materialise(context: dg.AssetExecutionContext) -> Iterator[dg.MaterializeResult[None] | dg.AssetCheckResult]:
        assets = context.selected_asset_keys
        checks = context.selected_asset_check_keys
        steps = {key.path[-1] for key in assets | {check.asset_key for check in checks}}
        ends = {index_id: last_day(context)}
        again_from = {index_id: first_day(context)}
        failure = None
        with plain_failures():
            for report in close_and_report(context, ends, again_from, steps):
                if report.metadata is not None and report.key in assets:
                    for year, metadata in report.by_year([int(key) for key in context.partition_keys]).items():
                        context.add_asset_metadata(metadata, report.key, str(year))
                    yield dg.MaterializeResult(asset_key=report.key)
                for check in report.checks:
                    if dg.AssetCheckKey(report.key, check.check_name or "") in checks:
                        yield check
                failure = failure or report.failure
            if failure:
                raise dg.Failure(failure, allow_retries=False)

    return materialise


def _asset_specs(rulebook: IndexRules, indices: Mapping[str, str]) -> Iterator[dg.AssetSpec]:
    """Yields the spec of each of an index's assets, with the results and the inputs that the asset depends on."""
    for name, step in steps_of(rulebook).items():
        results = (
            step_key(indices[index_id], source) if index_id in indices else input_key("index_levels")
            for index_id, source in step.sources(rulebook)
        )
        sources = dict.fromkeys([*results, *map(input_key, step.tables_read(rulebook))])
        key = step_key(rulebook.id, name)
        yield dg.AssetSpec(key, deps=list(sources), description=step.description, kinds={"duckdb"})
    files = step_key(rulebook.id, client_files.STEP)
    levels = step_key(rulebook.id, "levels")
    yield dg.AssetSpec(files, deps=[levels], description=_CLIENT_FILES_DESCRIPTION, kinds={"csv"})


def check_specs(rulebook: IndexRules) -> list[dg.AssetCheckSpec]:
    """Lists the checks of all of an index's assets."""
    specs = []
    for name, step in steps_of(rulebook).items():
        key = step_key(rulebook.id, name)
        for check in step.checks:
            if rulebook.segment_tables or not check.of_family:
                specs.append(dg.AssetCheckSpec(check.name, asset=key, description=check.description, blocking=True))
        if step.flags_data:
            specs.append(dg.AssetCheckSpec(FLAGS_CHECK, asset=key, description=_FLAGS_DESCRIPTION))
        if step.publishes:
            specs.append(dg.AssetCheckSpec(POLICY_CHECK, asset=key, description=_POLICY_DESCRIPTION, blocking=True))
    return specs
