"""What Dagster is told of a step, whether an index's own job took it or the close of many."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial

import dagster as dg

from index_pipelines.assets.metadata import Metadata, earlier_year, listed, metadata_of
from index_pipelines.governance.holds import describe_holds
from index_pipelines.kinds.step import FLAGS_CHECK, POLICY_CHECK, Outcome
from index_pipelines.market.arrays import year_of
from index_pipelines.publish.client_files import Publication
from index_pipelines.runner.pipeline import Pipeline


@dataclass(frozen=True)
class Report:
    """`metadata` is None if nothing was stored, and `failure` then says why."""

    metadata: Metadata | None
    checks: list[dg.AssetCheckResult] = field(default_factory=list)
    failure: str | None = None
    held: tuple[int, str] | None = None
    """The year of a day that is held though the step has succeeded, and what holds it."""
    of_year: Callable[[int], Metadata | None] = lambda _: None
    """Gives what an earlier year's partition shows, if that is not `metadata`."""

    def by_year(self, years: Sequence[int]) -> dict[int, Metadata]:
        """Gives what each partition shows. There is nothing if nothing was stored."""
        return {} if self.metadata is None else {year: self.of_year(year) or self.metadata for year in years}


def report_of(pipeline: Pipeline, result: Outcome | Publication | str, log: dg.DagsterLogManager) -> Report:
    """For a step that has been committed, if it passed. Its warnings go to the log, and to the command line."""
    if isinstance(result, str):
        return Report(None, [], result)
    if isinstance(result, Publication):
        for gap in result.gaps:
            log.warning(f"{result.index_id}: {gap}")
            pipeline.warnings.append(f"{result.index_id}: {gap}")
        metadata: Metadata = {
            "Folder": dg.MetadataValue.path(pipeline.home.published / result.index_id),
            "Written": listed([f"{folder.parent.name}/{folder.name}" for folder in reversed(result.folders)]),
        }
        return Report(metadata | ({"Gaps": "\n".join(result.gaps)} if result.gaps else {}))
    failures = dict(result.failures)
    if result.verdict:
        failures[POLICY_CHECK] = [result.verdict.hold] if result.verdict.hold else []
    if result.holds:
        failures[FLAGS_CHECK] = [describe_holds(result.rulebook.id, result.holds)]
    checks = [_check(name, texts, dg.AssetCheckSeverity.ERROR) for name, texts in failures.items()]
    if result.flags is not None and not result.holds:
        checks.append(_check(FLAGS_CHECK, result.flags[-20:], dg.AssetCheckSeverity.WARN))
    for notice in result.notices:
        log.warning(f"{result.rulebook.id}: {notice}")
    pipeline.warnings += result.warnings
    # The days before a held one are published, so that index goes on to their client files.
    if result.passed and not result.withheld:
        held = (year_of(result.holds[0].day), failures[FLAGS_CHECK][0]) if result.holds else None
        return Report(metadata_of(pipeline, result), checks, None, held, partial(earlier_year, pipeline, result))
    breaches = "".join(f"\n  {name}: {text}" for name, texts in failures.items() for text in texts)
    return Report(None, checks, f"a check of the new {result.step} failed, so nothing changes:{breaches}")


def _check(name: str, texts: list[str], severity: dg.AssetCheckSeverity) -> dg.AssetCheckResult:
    return dg.AssetCheckResult(check_name=name, passed=not texts, description="\n".join(texts), severity=severity)
