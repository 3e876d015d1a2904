"""The sensor that raises alerts for failed runs, held days and late indices."""

import datetime as dt
import json
from collections.abc import Iterator
from itertools import chain

import dagster as dg

from index_pipelines.admin.alerts import Alert, deliver, raise_alert
from index_pipelines.admin.state import state_of
from index_pipelines.assets.names import INDEX_TAG, STANDS_FOR_TAG, input_key, job_name
from index_pipelines.errors import IndexPipelinesError
from index_pipelines.governance.holds import describe_holds
from index_pipelines.market.arrays import as_date
from index_pipelines.runner.closing import in_groups
from index_pipelines.runner.pipeline import Pipeline
from index_pipelines.schedules.requests import CLOSE_JOB, busy_jobs, failure_reason, failures_of, is_refusal
from index_pipelines.store.home import Home
from index_pipelines.store.queries.record import stored_holds
from index_pipelines.store.registry import registered
from index_pipelines.store.settings import settings_of

ALERTS = dg.AssetSpec(
    ["operations", "alerts"],
    group_name="operations",
    description="Each event is an alert: a failed run, a held day or a late close. The runbook says what to do.",
)
_LATE_CHECK_SECONDS = 300


def alerts_sensor(home: Home) -> dg.SensorDefinition:
    """Shows each new alert as an event of the alerts asset, and posts it to the webhook if there is one."""

    @dg.sensor(
        minimum_interval_seconds=15,
        default_status=dg.DefaultSensorStatus.RUNNING,
        description="Raises an alert for each failed run, held day and late index.",
    )
    def alerts(context: dg.SensorEvaluationContext) -> dg.SensorResult:
        now = dt.datetime.now(dt.UTC)
        runs_seen, indices_seen = json.loads(context.cursor) if context.cursor else (now.timestamp() - 86_400, 0)
        # With some overlap, as a run's time is set before its row is visible.
        found = list(_failed_runs(context.instance, dt.datetime.fromtimestamp(runs_seen - 60, dt.UTC)))
        if now.timestamp() - indices_seen >= _LATE_CHECK_SECONDS:
            found, indices_seen = found + list(_late_indices(home, context.instance, now)), now.timestamp()
        if not context.cursor:
            # Until it has a materialisation, the UI shows the asset as missing.
            context.instance.report_runless_asset_event(dg.AssetMaterialization(ALERTS.key, "Watching from now on."))
        webhook = None
        try:
            webhook = settings_of(home).webhook
            found += _held_days(home)
        except IndexPipelinesError as error:
            found.append(_unusable(error, now))
        raised = [alert for alert in (raise_alert(home, alert, now) for alert in found) if alert]
        if webhook and (trouble := deliver(home, webhook, now)):
            context.log.warning(trouble)
        # Observations, since the UI gives each materialisation a green tick.
        events = [
            dg.AssetObservation(
                ALERTS.key, metadata={"Kind": alert.kind, "Index": alert.index_id or "", "Alert": alert.text}
            )
            for alert in raised
        ]
        return dg.SensorResult(asset_events=list(events), cursor=json.dumps([now.timestamp(), indices_seen]))

    return alerts


def _failed_runs(instance: dg.DagsterInstance, since: dt.datetime) -> Iterator[Alert]:
    for run in instance.get_runs(dg.RunsFilter(statuses=[dg.DagsterRunStatus.FAILURE], updated_after=since)):
        # The first is told through the run that it stands for. The second is a slip that its author has just seen.
        if STANDS_FOR_TAG in run.tags or is_refusal(instance, run.run_id):
            continue
        if run.job_name == CLOSE_JOB and (failures := failures_of(instance, run.run_id)):
            for name, reason in failures.items():
                yield Alert("run_failed", f"{run.run_id} {name}", name, f"The run of {name} failed: {reason}")
            continue
        # A run from the UI has no tag of ours.
        selected = sorted(key.path[0] for key in run.asset_selection or () if key != input_key(key.path[-1]))
        index_id = run.tags.get(INDEX_TAG) or next(iter(selected), None)
        text = f"The run of {index_id or run.job_name} failed: {failure_reason(instance, run.run_id)}"
        yield Alert("run_failed", run.run_id, index_id, text)


def _held_days(home: Home) -> Iterator[Alert]:
    """A hold that let nothing be published has failed its run, which is an alert already."""
    with home.warehouse.reading() as reader:
        held = {name: (holds, reader.last_level_date(name)) for name, holds in stored_holds(reader).items()}
    for index_id, (holds, published) in held.items():
        if published and published < as_date(holds[0].day):
            key = " ".join([index_id, str(holds[0].day), *(h.flag or h.kind for h in holds if h.day == holds[0].day)])
            yield Alert("held", key, index_id, f"{index_id}: {describe_holds(index_id, holds)}")


def _late_indices(home: Home, instance: dg.DagsterInstance, now: dt.datetime) -> Iterator[Alert]:
    try:
        pipeline, busy = Pipeline(home), busy_jobs(instance)
        idle = [rulebook for name, rulebook in registered(home).items() if not {job_name(name), CLOSE_JOB} & set(busy)]
        for rulebook in chain.from_iterable(in_groups(pipeline, idle)):
            if (standing := state_of(pipeline, rulebook, now)).overdue:
                text = f"{rulebook.id} has no level for {standing.overdue}: {standing.detail}."
                yield Alert("late", f"{rulebook.id} {standing.overdue}", rulebook.id, text)
    except IndexPipelinesError as error:
        yield _unusable(error, now)


def _unusable(error: IndexPipelinesError, now: dt.datetime) -> Alert:
    """Once a day, for as long as it lasts."""
    return Alert("home_unusable", f"{now.date()} {error}", None, str(error))
