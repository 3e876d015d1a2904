"""What Dagster is told of a finished step: its metadata, its checks and any failure.

`closing.py` makes a `StepReport` of each step. An index's own job and the job `close` each record it in their own way.
"""

import datetime as dt
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import dagster as dg

from index_pipelines.admin.state import IndexState
from index_pipelines.assets.dagster_private import AssetCheckEvaluationTargetMaterializationData
from index_pipelines.assets.metadata import STATE, Metadata, earlier_year_metadata, listed, metadata_of
from index_pipelines.assets.names import step_key
from index_pipelines.governance.holds import describe_holds
from index_pipelines.kinds.step import FLAGS_CHECK, POLICY_CHECK, Outcome
from index_pipelines.publish.client_files import Publication
from index_pipelines.runner.closing import FinishedStep
from index_pipelines.runner.pipeline import Pipeline


@dataclass(frozen=True)
class StepReport:
    """One step of one index. `metadata` is None if nothing was stored, and `failure` then says why."""

    index_id: str
    step: str
    since: dt.date
    """The first day that was missing or out of date."""
    metadata: Metadata | None = None
    checks: list[dg.AssetCheckResult] = field(default_factory=list)
    failure: str | None = None
    of_year: Callable[[int], Metadata | None] = lambda _: None
    """Returns what an earlier year's partition shows, or None if it shows `metadata`."""

    @property
    def key(self) -> dg.AssetKey:
        return step_key(self.index_id, self.step)

    def by_year(self, years: Sequence[int]) -> dict[int, Metadata]:
        """Returns what each year's partition shows. The result is empty if nothing was stored."""
        return {} if self.metadata is None else {year: self.of_year(year) or self.metadata for year in years}


def report_of(
    pipeline: Pipeline, done: FinishedStep, since: dt.date, state: IndexState | None, log: dg.DagsterLogManager
) -> StepReport:
    """Describes a step that has just finished, and sends its warnings to the log and to the command line."""
    report = StepReport(done.rulebook.id, done.step, since)
    result = done.result
    if isinstance(result, str):
        return replace(report, failure=result)
    if isinstance(result, Publication):
        for gap in result.gaps:
            log.warning(f"{result.index_id}: {gap}")
            pipeline.warnings.append(f"{result.index_id}: {gap}")
        return replace(report, metadata=_files_metadata(pipeline, result))
    for notice in result.notices:
        log.warning(f"{result.rulebook.id}: {notice}")
    pipeline.warnings += result.warnings
    breaches = _breaches(result)
    checks = [_check_result(report.key, name, texts, dg.AssetCheckSeverity.ERROR) for name, texts in breaches.items()]
    if result.flags is not None and not result.holds:
        checks.append(_check_result(report.key, FLAGS_CHECK, result.flags[-20:], dg.AssetCheckSeverity.WARN))
    if done.stops_the_index:
        lines = "".join(f"\n  {name}: {text}" for name, texts in breaches.items() for text in texts)
        failure = f"a check of the new {result.step} failed, so nothing changes:{lines}"
        return replace(report, checks=checks, failure=failure)
    metadata = ({STATE: str(state)} if state else {}) | metadata_of(pipeline, result)
    return replace(report, metadata=metadata, checks=checks, of_year=partial(earlier_year_metadata, pipeline, result))


def record_checks(
    instance: dg.DagsterInstance, key: dg.AssetKey, checks: Iterable[dg.AssetCheckResult | dg.AssetCheckEvaluation]
) -> None:
    """Records checks from outside the asset's own job, as checks of its latest materialisation."""
    checks = list(checks)
    if not checks:
        return
    # The UI shows a check as not evaluated unless it points at the latest materialisation.
    target = None
    for latest in instance.fetch_materializations(key, limit=1).records:
        target = AssetCheckEvaluationTargetMaterializationData(
            storage_id=latest.storage_id, run_id=latest.run_id, timestamp=latest.timestamp
        )
    for check in checks:
        assert check.check_name
        instance.report_runless_asset_event(
            dg.AssetCheckEvaluation(key, check.check_name, check.passed, {}, target, check.severity, check.description)
        )


def _files_metadata(pipeline: Pipeline, publication: Publication) -> Metadata:
    metadata: Metadata = {
        "Folder": dg.MetadataValue.path(pipeline.home.published / publication.index_id),
        "Written": listed([f"{folder.parent.name}/{folder.name}" for folder in reversed(publication.folders)]),
    }
    if publication.gaps:
        metadata["Gaps"] = "\n".join(publication.gaps)
    return metadata


def _breaches(outcome: Outcome) -> dict[str, list[str]]:
    """Returns what each check found wrong, the correction policy and the holds included."""
    breaches = dict(outcome.failures)
    if outcome.correction_decision:
        breaches[POLICY_CHECK] = [outcome.correction_decision.hold] if outcome.correction_decision.hold else []
    if outcome.holds:
        breaches[FLAGS_CHECK] = [describe_holds(outcome.rulebook.id, outcome.holds)]
    return breaches


def _check_result(
    key: dg.AssetKey, name: str, texts: list[str], severity: dg.AssetCheckSeverity
) -> dg.AssetCheckResult:
    description = "\n".join(texts)
    return dg.AssetCheckResult(
        asset_key=key, check_name=name, passed=not texts, description=description, severity=severity
    )
