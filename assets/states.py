"""Makes Dagster's pages show each index's state, which can change with no run of that index.

The `alerts` sensor calls `show_states`. Dagster shows an asset's latest materialisation, and colours an asset and a job
by their latest runs. Those colours can mislead: a run of the job `close` is not a run of an index's own job, and a run
that publishes the days before a held day succeeds.

So a new state is recorded as a copy of the last materialisation, and a change of colour as a run of the index's job
that does no work.
"""

from collections.abc import Mapping

import dagster as dg

from index_pipelines.admin.alerts import STOPPED_STATES
from index_pipelines.admin.state import IndexState, State
from index_pipelines.assets.dagster_private import add_started_run, plan_materialisation, report_run_succeeded
from index_pipelines.assets.indices import check_specs
from index_pipelines.assets.metadata import STATE
from index_pipelines.assets.names import INDEX_TAG, STATE_TAG, job_name, step_key
from index_pipelines.assets.partitions import years_from
from index_pipelines.assets.results import record_checks
from index_pipelines.rulebook.model import IndexRules
from index_pipelines.runner.closing import step_names
from index_pipelines.runner.pipeline import Pipeline
from index_pipelines.store.registry import first_year

# In these states a run is on its way, and will give the index its colour.
_RUN_IS_DUE = (State.OUTDATED, State.NOT_RUN)
# This is more than the years of any backfill, whose materialisations have no state.
_MOST_SEARCHED = 200


def show_states(
    instance: dg.DagsterInstance, location: str, pipeline: Pipeline, states: Mapping[str, IndexState]
) -> None:
    """Records whatever Dagster does not show yet. None of the indices may have a run under way."""
    for index_id, state in states.items():
        pages = _IndexPages(instance, location, pipeline.rulebook(index_id), pipeline)
        if state.state not in (*STOPPED_STATES, *_RUN_IS_DUE) and pages.last_run_failed():
            pages.turn_green(state)
        pages.show(state)
        if state.state in STOPPED_STATES and not (pages.last_run_failed() and pages.failed_years(pages.levels)):
            pages.turn_red(state)


class _IndexPages:
    """What Dagster has on record of one index."""

    def __init__(self, instance: dg.DagsterInstance, location: str, rulebook: IndexRules, pipeline: Pipeline) -> None:
        self._instance = instance
        self._location = location
        self._rulebook = rulebook
        self._pipeline = pipeline
        self.levels = step_key(rulebook.id, "levels")

    def last_run_failed(self) -> bool:
        runs = self._instance.get_runs(dg.RunsFilter(job_name=job_name(self._rulebook.id)), limit=1)
        return any(run.is_failure for run in runs)

    def failed_years(self, key: dg.AssetKey) -> list[str]:
        years = self._years()
        statuses = self._instance.get_status_by_partition(key, years.get_partition_keys(), years) or {}
        return sorted(year for year, status in statuses.items() if status and status.value == "FAILED")

    def show(self, state: IndexState) -> None:
        """Puts the state on the `levels` asset, unless the asset already shows that state."""
        latest = self._materialisations(self.levels, 1)
        if not latest:
            # With no materialisation, the UI shows the latest observation.
            observed = self._instance.fetch_observations(self.levels, limit=1).records
            if not any(_shows(record.asset_observation, state) for record in observed):
                self._instance.report_runless_asset_event(
                    dg.AssetObservation(self.levels, metadata={STATE: str(state)})
                )
        elif not _shows(latest[0], state):
            recent = latest if STATE in latest[0].metadata else self._materialisations(self.levels, _MOST_SEARCHED)
            last = next((event for event in recent if STATE in event.metadata), latest[0])
            self._repeat(last.with_metadata({**last.metadata, STATE: dg.MetadataValue.text(str(state))}))

    def turn_red(self, state: IndexState) -> None:
        """Records a failed run that was to make the year of the last level."""
        with self._pipeline.warehouse.reading() as reader:
            last_day = reader.last_level_date(self._rulebook.id) or self._rulebook.base_date
        years = self._years().get_partition_keys()
        run = self._start_run(state)
        plan_materialisation(self._instance, run, self.levels, max(min(str(last_day.year), years[-1]), years[0]))
        self._instance.report_run_failed(run, f"{self._rulebook.id} is {state}")

    def turn_green(self, state: IndexState) -> None:
        """Records a successful run, and materialises again the years that show as failed though they are current."""
        for step in step_names(self._rulebook):
            key = step_key(self._rulebook.id, step)
            for year in self.failed_years(key):
                earlier = self._materialisations(dg.AssetRecordsFilter(key, asset_partitions=[year]), 1)
                self._repeat(earlier[0] if earlier else dg.AssetMaterialization(key, partition=year))
        report_run_succeeded(self._instance, self._start_run(state), f"{self._rulebook.id} is {state}")

    def _years(self) -> dg.TimeWindowPartitionsDefinition:
        return years_from(first_year(self._pipeline.home, self._rulebook))

    def _start_run(self, state: IndexState) -> dg.DagsterRun:
        tags = {INDEX_TAG: self._rulebook.id, STATE_TAG: state.state.value}
        return add_started_run(self._instance, job_name(self._rulebook.id), self._location, tags, self.levels)

    def _materialisations(
        self, which: dg.AssetKey | dg.AssetRecordsFilter, limit: int
    ) -> list[dg.AssetMaterialization]:
        records = self._instance.fetch_materializations(which, limit=limit).records
        return [record.asset_materialization for record in records if record.asset_materialization]

    def _repeat(self, materialisation: dg.AssetMaterialization) -> None:
        """Records a materialisation again, with the asset's latest checks, which would otherwise show as not run."""
        key = materialisation.asset_key
        checks = [spec.key for spec in check_specs(self._rulebook) if spec.asset_key == key]
        records = map(self._instance.get_latest_asset_check_evaluation_record, checks)
        evaluations = [record.evaluation for record in records if record and record.evaluation]
        self._instance.report_runless_asset_event(materialisation)
        record_checks(self._instance, key, evaluations)


def _shows(event: dg.AssetMaterialization | dg.AssetObservation | None, state: IndexState) -> bool:
    return event is not None and STATE in event.metadata and event.metadata[STATE].value == str(state)
