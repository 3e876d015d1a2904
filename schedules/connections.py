"""An asset and a sensor for each feed and each delivery.

The sensor starts each attempt as a process of its own, and reports on the asset what the log then says. Materialising
the asset by hand makes an attempt within that run.
"""

import datetime as dt
import json
import subprocess
from collections.abc import Collection, Iterator
from typing import Any

import dagster as dg

from index_pipelines.admin.connections import describe_refused
from index_pipelines.admin.set_aside import set_aside_by_feed
from index_pipelines.assets.failures import plain_failures
from index_pipelines.assets.names import identifier, step_key
from index_pipelines.errors import IndexPipelinesError
from index_pipelines.publish.client_files import STEP
from index_pipelines.schedules.ticks import digest_of
from index_pipelines.store.connection_settings import Delivery, Feed, shown_address
from index_pipelines.store.home import Home
from index_pipelines.store.settings import settings_of
from index_pipelines.store.transfers import Attempt, TransferLog, waiting_revisions
from index_pipelines.transfers.attempts import attempt, find_connection, kind_of, start_in_background

_CHECK = "last_attempt"
_CHECK_MEANING = "The last attempt succeeded, and no file that it fetched is set aside."
_GROUPS = {"feed": "feeds", "delivery": "deliveries"}
_STARTED: dict[str, subprocess.Popen[bytes]] = {}
"""The process that each sensor last started. Asking whether it has ended also lets the system forget it."""


def connection_definitions(home: Home, index_ids: Collection[str]) -> dg.Definitions:
    """Defines the assets and the sensors. With settings that cannot be read there are none, and an alert says why."""
    try:
        settings = settings_of(home)
    except IndexPipelinesError:
        return dg.Definitions()
    connections: list[Feed | Delivery] = [*settings.feeds, *settings.deliveries]
    assets = [_asset(home, connection, index_ids) for connection in connections]
    return dg.Definitions(assets, sensors=[_sensor(home, connection) for connection in connections])


def _key_of(connection: Feed | Delivery) -> dg.AssetKey:
    return dg.AssetKey([_GROUPS[kind_of(connection)], connection.name])


def _asset(home: Home, connection: Feed | Delivery, index_ids: Collection[str]) -> dg.AssetsDefinition:
    kind = kind_of(connection)
    key = _key_of(connection)
    sources = [step_key(name, STEP) for name in getattr(connection, "indices", ()) if name in index_ids]
    description = f"{'Data from' if kind == 'feed' else 'Client files for'} {shown_address(connection.url)}"

    @dg.multi_asset(
        name=f"{kind}_{identifier(connection.name)}",
        specs=[dg.AssetSpec(key, deps=sources, group_name=_GROUPS[kind], description=description)],
        check_specs=[dg.AssetCheckSpec(_CHECK, asset=key, description=_CHECK_MEANING)],
        required_resource_keys={"tracebacks"},
    )
    def transfer(context: dg.AssetExecutionContext) -> Iterator[dg.MaterializeResult[None]]:
        with plain_failures():
            if error := attempt(
                home, find_connection(home, kind, connection.name), context.log.info, context.log.warning
            ):
                raise IndexPipelinesError(error)
        refused = _refused_files(home, connection)
        metadata = {"Error": dg.MetadataValue.text(refused)} if refused else {}
        check = dg.AssetCheckResult(passed=not refused, check_name=_CHECK, metadata=metadata)
        yield dg.MaterializeResult(check_results=[check])

    return transfer


def _sensor(home: Home, connection: Feed | Delivery) -> dg.SensorDefinition:
    kind = kind_of(connection)
    key = _key_of(connection)
    name = f"{kind}_{identifier(connection.name)}"

    @dg.sensor(
        name=name,
        minimum_interval_seconds=5,
        default_status=dg.DefaultSensorStatus.RUNNING,
        description=f"Runs the {kind} {connection.name} when it is due. Switch it off to pause that.",
    )
    def watch(context: dg.SensorEvaluationContext) -> dg.SensorResult:
        # The cursor has the last entry of the log that was reported, the last error, and a delivery's stamp when idle.
        reported, reported_error, idle_stamp = json.loads(context.cursor or '[0, "", ""]')
        log = TransferLog(home)
        last = log.last_attempt(kind, connection.name)
        entries = log.entries(kind, connection.name, reported)
        reported = max([reported, *(entry.number for entry in entries)])
        events: list[Any] = []
        if done := [f"{entry.item} {entry.detail}" for entry in entries if entry.outcome in ("loaded", "sent")]:
            events.append(dg.AssetMaterialization(key, metadata={"Count": len(done), "Latest": "\n".join(done[-20:])}))
        error = (last and last.error) or _refused_files(home, connection)
        if last and (events or error != reported_error):
            metadata = {"Error": dg.MetadataValue.text(error)} if error else {}
            events.append(dg.AssetCheckEvaluation(key, _CHECK, passed=not error, metadata=metadata))
            reported_error = error
        is_due = _is_time(connection, last) and (name not in _STARTED or _STARTED[name].poll() is not None)
        if is_due and isinstance(connection, Delivery) and not (last and last.error):
            stamp = _stamp_of(home, connection, reported)
            is_due = stamp != idle_stamp and bool(waiting_revisions(home, connection))
            idle_stamp = idle_stamp if is_due else stamp
        if is_due and (process := start_in_background(home, connection)):
            _STARTED[name] = process
        return dg.SensorResult(asset_events=events, cursor=json.dumps([reported, reported_error, idle_stamp]))

    return watch


def _refused_files(home: Home, connection: Feed | Delivery) -> str | None:
    """Describes the files of a feed that are set aside, if there are any."""
    files = set_aside_by_feed(home, connection.name) if isinstance(connection, Feed) else []
    return describe_refused(files) if files else None


def _is_time(connection: Feed | Delivery, last: Attempt | None) -> bool:
    now = dt.datetime.now(dt.UTC)
    if last and last.error:
        return now >= last.retry_at
    return last is None or (now - last.tried_at).total_seconds() >= getattr(connection, "every_seconds", 0)


def _stamp_of(home: Home, delivery: Delivery, last_entry: int) -> str:
    """Returns a text that changes when there can be more to send. A new revision passes through its index's folder."""
    folders = [home.published / index_id for index_id in delivery.indices]
    return digest_of(delivery, last_entry, [folder.stat().st_mtime_ns for folder in folders if folder.exists()])
