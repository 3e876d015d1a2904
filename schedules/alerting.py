"""The `alerts` sensor, which watches each index's state and each failed run. It raises alerts, and closes them.

The sensor takes the states from `admin.state`, and stores and delivers alerts through `admin.alerts`. It also brings
the UI's colours, the banner and the factsheets into line with the states.
"""

import datetime as dt
import json
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

import dagster as dg

from index_pipelines.admin.alerts import Alert, AlertKind, close_alert, deliver, is_new, raise_alert, unclosed_alerts
from index_pipelines.admin.connections import connection_states
from index_pipelines.admin.open_alerts import AlertCauses, connection_alerts, late_key, live_service_alerts
from index_pipelines.admin.reporting import refresh_reports
from index_pipelines.admin.state import IndexState, State
from index_pipelines.admin.status import states_of
from index_pipelines.assets.acts import ACTS
from index_pipelines.assets.failures import REFUSED, SET_ASIDE
from index_pipelines.assets.names import INDEX_TAG, STATE_TAG, input_key
from index_pipelines.assets.states import show_states
from index_pipelines.errors import IndexPipelinesError
from index_pipelines.governance.holds import describe_holds
from index_pipelines.market.arrays import as_date
from index_pipelines.runner.pipeline import Pipeline
from index_pipelines.schedules.banner import post_banner
from index_pipelines.schedules.requests import CLOSE_JOB, INBOX_JOB, INPUTS_JOB, busy_jobs, running_indices
from index_pipelines.schedules.run_failures import failure_metadata, failure_reason
from index_pipelines.schedules.ticks import digest_of, free_memory, home_stamp, instance_of
from index_pipelines.store.home import Home
from index_pipelines.store.live_levels import is_service_running
from index_pipelines.store.queries.record import stored_holds
from index_pipelines.store.registry import registered, with_sources
from index_pipelines.store.settings import settings_of

ALERTS = dg.AssetSpec(
    ["operations", "alerts"],
    group_name="operations",
    description="The alerts that are open. Each observation is one being raised. The runbook says what to do.",
)
# An index becomes late by the clock alone, with nothing changed in the home.
_LOOK_AGAIN_SECONDS = 300


def alerts_sensor(home: Home, location: str) -> dg.SensorDefinition:
    """Defines the sensor. `location` is the code location that the indices' jobs are listed under."""

    @dg.sensor(
        minimum_interval_seconds=10,
        default_status=dg.DefaultSensorStatus.RUNNING,
        description="Shows each index's state, and raises an alert for each failed run, held day and late index.",
    )
    def alerts(context: dg.SensorEvaluationContext) -> dg.SensorResult:
        instance = instance_of(context)
        now = dt.datetime.now(dt.UTC)
        # The cursor has when failed runs were last read, when the indices were last looked at, and the home's stamp
        # at that look. The cursor of an earlier release has only the two times.
        a_day_ago = now.timestamp() - 86_400
        runs_read_at, looked_at, *last_stamp = json.loads(context.cursor) if context.cursor else (a_day_ago, 0)
        # The search overlaps the last one by a minute, as a run's time is set before its row is visible.
        failures = _failed_run_alerts(instance, dt.datetime.fromtimestamp(runs_read_at - 60, dt.UTC))
        raised = _raise_new(home, list(failures), now)
        busy = busy_jobs(instance)
        troubles = [*connection_alerts(connection_states(home, now)), *live_service_alerts(home, now)]
        raised += _raise_new(home, troubles, now)
        troubled = [alert.key for alert in troubles]
        # The live service raises and closes its alerts of stale levels by itself, for as long as it runs.
        alerts_stamp = [path.stat().st_mtime_ns for path in home.alerts.glob(f"{AlertKind.LIVE_STALE}-*")]
        live_stamp = [alerts_stamp, is_service_running(home)]
        stamp = digest_of(home_stamp(home), _refused_files(home), sorted(busy), troubled, live_stamp)
        is_due = raised or last_stamp != [stamp] or now.timestamp() - looked_at >= _LOOK_AGAIN_SECONDS
        # These jobs can be about to change the state of any index.
        if is_due and {INBOX_JOB, INPUTS_JOB, CLOSE_JOB}.isdisjoint(busy):
            raised += _look_at_the_indices(home, instance, location, now, troubles)
            free_memory()
            last_stamp = [stamp]
            looked_at = now.timestamp()
        elif raised:
            _show_open_alerts(home, instance, {})
        with suppress(IndexPipelinesError):
            webhook = settings_of(home).webhook
            trouble = deliver(home, webhook, now) if webhook else None
            if trouble:
                context.log.warning(trouble)
        # These are observations, since the UI would give each materialisation a green tick.
        events = [
            dg.AssetObservation(
                ALERTS.key, metadata={"Kind": str(alert.kind), "Index": alert.index_id or "", "Alert": alert.text}
            )
            for alert in raised
        ]
        return dg.SensorResult(asset_events=list(events), cursor=json.dumps([now.timestamp(), looked_at, *last_stamp]))

    return alerts


def _look_at_the_indices(
    home: Home, instance: dg.DagsterInstance, location: str, now: dt.datetime, troubles: list[Alert]
) -> list[Alert]:
    """Brings the alerts, the UI and the reports into line with the states, and returns the alerts that it raises."""
    faults = []
    try:
        settings_of(home)
    except IndexPipelinesError as error:
        faults.append(_home_unusable_alert(error, now))
    try:
        pipeline = Pipeline(home)
        rulebooks = registered(home)
        states = states_of(pipeline, list(rulebooks.values()), now)
        # This is asked after the states, as a run may have begun meanwhile. Its index's state is about to change.
        running = running_indices(busy_jobs(instance), rulebooks)
        states = {
            index_id: state
            for index_id, state in states.items()
            if running.isdisjoint(with_sources(home, [rulebooks[index_id]]))
        }
        raised = _raise_new(home, [*_held_day_alerts(pipeline, states), *_late_index_alerts(states), *faults], now)
    except IndexPipelinesError as error:
        raised = _raise_new(home, [*faults, _home_unusable_alert(error, now)], now)
        _show_open_alerts(home, instance, {})
        return raised
    alerts_to_judge = [
        alert for alert in unclosed_alerts(home) if alert.index_id in states or alert.index_id not in rulebooks
    ]
    causes = AlertCauses(home, states, pipeline.inputs.as_of, not faults, troubles)
    for alert in set(alerts_to_judge) - set(causes.still_open(alerts_to_judge)):
        close_alert(home, alert, now)
    show_states(instance, location, pipeline, states)
    _show_open_alerts(home, instance, states)
    # A report that cannot be written must not keep an alert from being delivered. The next run warns of the fault.
    with suppress(IndexPipelinesError, OSError):
        refresh_reports(pipeline, states, now)
    return raised


def _raise_new(home: Home, alerts: Sequence[Alert], now: dt.datetime) -> list[Alert]:
    """Raises the alerts that are new, each with the state of its index, and returns those alerts."""
    new = [alert for alert in alerts if is_new(home, alert)]
    states: dict[str, IndexState] = {}
    if index_ids := {alert.index_id for alert in new if alert.index_id and not alert.state}:
        with suppress(IndexPipelinesError):
            pipeline = Pipeline(home)
            states = states_of(pipeline, [pipeline.rulebook(index_id) for index_id in index_ids], now)
    new = [replace(alert, state=str(states[alert.index_id])) if alert.index_id in states else alert for alert in new]
    results = [raise_alert(home, alert, now) for alert in new]
    return [raised for raised in results if raised]


def _show_open_alerts(home: Home, instance: dg.DagsterInstance, states: Mapping[str, IndexState]) -> None:
    """Puts the open alerts in the banner, and on the alerts asset if they have changed."""
    alerts = unclosed_alerts(home)[::-1]
    post_banner(home, alerts, states)
    # Each alert has a separate entry, as a table's narrow columns would leave no room for the text.
    texts = {f"{number}. {alert.kind}, {alert.raised_at}": alert.text for number, alert in enumerate(alerts[:200], 1)}
    shown = dg.AssetMaterialization(ALERTS.key, metadata={"Open": len(alerts), **texts})
    last = instance.get_latest_materialization_event(ALERTS.key)
    if not (last and last.asset_materialization and last.asset_materialization.metadata == shown.metadata):
        instance.report_runless_asset_event(shown)


def _refused_files(home: Home) -> list[str]:
    """Lists the refused files. The sensor watches them, because taking a file away closes its alert."""
    return sorted(map(str, home.rejected.glob("*/*")))


def _failed_run_alerts(instance: dg.DagsterInstance, since: dt.datetime) -> Iterator[Alert]:
    """Yields an alert for each run that has failed since a time, or for each index that failed in a run of `close`."""
    failed = dg.RunsFilter(statuses=[dg.DagsterRunStatus.FAILURE], updated_after=since)
    for record in instance.get_run_records(failed, ascending=True):
        run = record.dagster_run
        # Earlier releases had the second tag on the runs that only give an index its colour.
        if {STATE_TAG, "index_pipelines/stands_for"} & run.tags.keys():
            continue
        metadata = failure_metadata(instance, run.run_id)
        if REFUSED in metadata:
            continue
        if run.job_name == CLOSE_JOB and metadata:
            for failed_id, reason in metadata.items():
                yield Alert(
                    AlertKind.RUN_FAILED,
                    f"{run.run_id} {failed_id}",
                    failed_id,
                    f"The run of {failed_id} failed: {reason}",
                )
            continue
        # A run from the UI has no tag of ours.
        indices = sorted(key.path[0] for key in run.asset_selection or () if _is_index_asset(key))
        index_id = run.tags.get(INDEX_TAG) or next(iter(indices), None)
        text = f"The run of {index_id or run.job_name} failed: {failure_reason(instance, run.run_id)}"
        failed_at = dt.datetime.fromtimestamp(record.end_time or since.timestamp(), dt.UTC).isoformat()
        files = tuple(metadata.get(SET_ASIDE, ()))
        yield Alert(AlertKind.RUN_FAILED, run.run_id, index_id, text, failed_at=failed_at, files=files)


def _is_index_asset(key: dg.AssetKey) -> bool:
    return key not in (input_key(key.path[-1]), ACTS)


def _held_day_alerts(pipeline: Pipeline, states: Mapping[str, IndexState]) -> Iterator[Alert]:
    """Yields an alert for each index with a held day.

    A hold that let nothing be published has failed its run, and that failure is already an alert.
    """
    with pipeline.warehouse.reading() as reader:
        held = {held_id: (holds, reader.last_level_date(held_id)) for held_id, holds in stored_holds(reader).items()}
    for index_id, (holds, last_published) in held.items():
        day = holds[0].day
        state = states.get(index_id)
        if state and state.state == State.HELD and last_published and last_published < as_date(day):
            key = " ".join([index_id, str(day), *(hold.flag or hold.kind for hold in holds if hold.day == day)])
            text = f"{index_id} is {state}.\n{describe_holds(index_id, holds)}"
            yield Alert(AlertKind.HELD, key, index_id, text, state=str(state))


def _late_index_alerts(states: Mapping[str, IndexState]) -> Iterator[Alert]:
    for index_id, state in states.items():
        if state.overdue:
            text = f"{index_id} has no level for {state.overdue}. It is {state}."
            yield Alert(AlertKind.LATE, late_key(index_id, state.overdue), index_id, text, state=str(state))


def _home_unusable_alert(error: IndexPipelinesError, now: dt.datetime) -> Alert:
    """Makes an alert that is raised once a day for each kind of fault, for as long as the fault lasts."""
    return Alert(AlertKind.HOME_UNUSABLE, f"{now.date()} {type(error).__name__}", None, str(error))
