"""The assets of one index, built from its rulebook."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial

import dagster as dg

from index_pipelines.assets.metadata import Metadata, listed, metadata_of
from index_pipelines.assets.names import identifier, input_key, step_key
from index_pipelines.assets.partitions import first_day, last_day, years_from
from index_pipelines.assets.resources import plain_failures
from index_pipelines.operations import publishing
from index_pipelines.operations.committing import commit
from index_pipelines.operations.holds import describe_holds
from index_pipelines.operations.pipeline import FLAGGED_STEPS, FLAGS_CHECK, Pipeline
from index_pipelines.results.checks import checks_of
from index_pipelines.review.steps import steps_of
from index_pipelines.rulebook.model import AnyRulebook, Rulebook
from index_pipelines.rulebook.needs import tables_read

_DESCRIPTIONS = {
    "calendar": "Review calendar: the selection, determination, release and implementation dates.",
    "universe": "Eligible universe: each review's candidates, and why each is in or out.",
    "weights": "Target weights and index shares of each review, before and after capping.",
    "levels": "Closing levels and divisors, with the adjustments and exceptions behind them.",
    publishing.STEP: "Client files: levels, closing and next-open constituents, corporate actions and the pro forma.",
}
_POLICY = "correction_policy"

Results = Iterator[dg.MaterializeResult[None] | dg.AssetCheckResult]


def index_assets(rulebook: AnyRulebook, first_year: int) -> list[dg.AssetsDefinition]:
    """An asset for each step, and one for the client files."""
    assets, own = [], partial(step_key, rulebook.id)
    for step, upstream in steps_of(rulebook).items():
        if isinstance(rulebook, Rulebook):
            sources = [*map(own, upstream), *map(input_key, tables_read(rulebook, step))]
        else:
            sources = [step_key(rulebook.underlying, "levels")]
        checks = [
            dg.AssetCheckSpec(check.name, asset=own(step), description=check.description, blocking=True)
            for check in checks_of(rulebook, step)
        ]
        if step in FLAGGED_STEPS and isinstance(rulebook, Rulebook):
            description = "The data checks flag nothing in what was calculated. A warning, unless it holds a day."
            checks.append(dg.AssetCheckSpec(FLAGS_CHECK, asset=own(step), description=description))
        if step == "levels":
            description = "No published level changes without the approval that the rulebook asks for."
            checks.append(dg.AssetCheckSpec(_POLICY, asset=own(step), description=description, blocking=True))
        assets.append(_asset(rulebook.id, step, first_year, sources, checks, partial(_calculate, step)))
    return [*assets, _asset(rulebook.id, publishing.STEP, first_year, [own("levels")], [], _publish)]


def _asset(
    index_id: str,
    step: str,
    first_year: int,
    sources: Sequence[dg.AssetKey],
    checks: Sequence[dg.AssetCheckSpec],
    work: Callable[[dg.AssetExecutionContext, Pipeline, AnyRulebook], Results],
) -> dg.AssetsDefinition:
    spec = dg.AssetSpec(
        step_key(index_id, step),
        deps=sources,
        description=_DESCRIPTIONS[step],
        group_name=identifier(index_id),
        kinds={"csv" if step == publishing.STEP else "duckdb"},
        partitions_def=years_from(first_year),
    )

    @dg.multi_asset(
        name=f"{identifier(index_id)}__{step}",
        specs=[spec],
        check_specs=checks,
        backfill_policy=dg.BackfillPolicy.single_run(),
        required_resource_keys={"pipeline"},
    )
    def materialise(context: dg.AssetExecutionContext) -> Results:
        pipeline: Pipeline = context.resources.pipeline
        with plain_failures():
            yield from work(context, pipeline, pipeline.rulebook(index_id))

    return materialise


def _calculate(step: str, context: dg.AssetExecutionContext, pipeline: Pipeline, rulebook: AnyRulebook) -> Results:
    key = step_key(rulebook.id, step)
    outcome = pipeline.calculate(rulebook, step, last_day(context), first_day(context))
    failures = dict(outcome.failures)
    if outcome.verdict:
        failures[_POLICY] = [outcome.verdict.hold] if outcome.verdict.hold else []
    if held := describe_holds(rulebook.id, outcome.holds) if outcome.holds else "":
        failures[FLAGS_CHECK] = [held]
    recorded = commit(pipeline, outcome, context.run.run_id) if outcome.passed else 0
    # The days before a held one are published, so the run goes on to their client files.
    if stored := outcome.passed and not outcome.withheld:
        yield dg.MaterializeResult(asset_key=key, metadata=metadata_of(pipeline.home, outcome) | {"New rows": recorded})
    for name, texts in failures.items():
        yield dg.AssetCheckResult(asset_key=key, check_name=name, passed=not texts, description="\n".join(texts))
    if outcome.flags is not None and not held:
        shown, warn = "\n".join(outcome.flags[-20:]), dg.AssetCheckSeverity.WARN
        yield dg.AssetCheckResult(
            asset_key=key, check_name=FLAGS_CHECK, passed=not shown, description=shown, severity=warn
        )
    for notice in outcome.notices:
        context.log.warning(notice)
    pipeline.warnings += outcome.warnings
    if not stored:
        breaches = "".join(f"\n  {name}: {text}" for name, texts in failures.items() for text in texts)
        raise dg.Failure(f"a check of the new {step} failed, so nothing changes:{breaches}", allow_retries=False)


def _publish(context: dg.AssetExecutionContext, pipeline: Pipeline, rulebook: AnyRulebook) -> Results:
    publication = publishing.publish_due(pipeline, rulebook, context.run.run_id)
    for gap in publication.gaps:
        context.log.warning(gap)
        pipeline.warnings.append(f"{rulebook.id}: {gap}")
    metadata: Metadata = {
        "Folder": dg.MetadataValue.path(pipeline.home.published / rulebook.id),
        "Written": listed([f"{folder.parent.name}/{folder.name}" for folder in reversed(publication.folders)]),
        **({"Gaps": "\n".join(publication.gaps)} if publication.gaps else {}),
    }
    yield dg.MaterializeResult(asset_key=step_key(rulebook.id, publishing.STEP), metadata=metadata)
