"""Stores alerts, and posts them to a webhook.

The sensors in `schedules.alerting` raise, close and deliver alerts. The `status` command and the UI's banner read them.
Each alert is a JSON file in the home, because alerts must work when the warehouse is what has failed.
"""

import datetime as dt
import hashlib
import http.client
import json
import urllib.error
import urllib.request
from dataclasses import asdict, dataclass, replace
from enum import StrEnum
from pathlib import Path

from index_pipelines.admin.state import State
from index_pipelines.store.home import Home, write_atomically

# An older alert that was never delivered would only confuse whoever receives it.
_RETRY_FOR = dt.timedelta(days=1)


STOPPED_STATES = (State.HELD, State.FAILED, State.FAILING)
"""The states in which an index publishes nothing until someone acts. They are shown in red."""
_POSTED_FIELDS = ("kind", "key", "index_id", "text", "raised_at", "state")


class AlertKind(StrEnum):
    """The kinds of alert, which the runbook describes."""

    RUN_FAILED = "run_failed"
    HELD = "held"
    LATE = "late"
    HOME_UNUSABLE = "home_unusable"
    CONNECTION = "connection"
    LIVE_STALE = "live_stale"
    LIVE_DOWN = "live_down"


@dataclass(frozen=True)
class Alert:
    """Something that an operator must look at. `key` tells the alert from others of its kind."""

    kind: AlertKind
    key: str
    index_id: str | None
    text: str
    raised_at: str = ""
    delivered: bool = False
    state: str | None = None
    """The state of the alert's index when the alert was raised."""
    failed_at: str | None = None
    """When the failed run ended."""
    files: tuple[str, ...] = ()
    """The files that the failed load set aside, as paths in the home."""
    closed_at: str | None = None
    """When the daemon saw that the alert's cause was over."""


def is_new(home: Home, alert: Alert) -> bool:
    """Says whether an alert is still to be raised. A hold or a fault can come back, but a run fails only once."""
    path = _path(home, alert)
    if not path.exists():
        return True
    return alert.kind != AlertKind.RUN_FAILED and _read(path).closed_at is not None


def raise_alert(home: Home, alert: Alert, now: dt.datetime) -> Alert | None:
    """Records an alert and returns it with its time. Returns None if the alert has already been raised."""
    if not is_new(home, alert):
        return None
    alert = replace(alert, raised_at=now.isoformat(timespec="seconds"))
    _save(home, alert)
    return alert


def close_alert(home: Home, alert: Alert, now: dt.datetime) -> None:
    """Records that an alert's cause is over."""
    _save(home, replace(alert, closed_at=now.isoformat(timespec="seconds")))


def unclosed_alerts(home: Home) -> list[Alert]:
    """Lists the alerts that have not been closed, however old, oldest first."""
    alerts = map(_read, home.alerts.glob("*.json"))
    return sorted((alert for alert in alerts if alert.closed_at is None), key=_sort_key)


def recent_alerts(home: Home, now: dt.datetime, period: dt.timedelta = _RETRY_FOR) -> list[Alert]:
    """Lists the alerts that were raised within `period` before `now`, oldest first."""
    since = now - period
    alerts = [_read(path) for path in home.alerts.glob("*.json") if path.stat().st_mtime >= since.timestamp()]
    return sorted((alert for alert in alerts if dt.datetime.fromisoformat(alert.raised_at) >= since), key=_sort_key)


class _NoRedirects(urllib.request.HTTPRedirectHandler):
    """Makes a redirect an error. Following it would turn the POST into an empty GET, which looks like a success."""

    def redirect_request(self, *_: object, **__: object) -> None:
        return None


def deliver(home: Home, webhook: str, now: dt.datetime) -> str | None:
    """Posts the recent alerts that have not been delivered yet, as JSON. Returns what went wrong, or None.

    The messages leave the webhook's address out, because the address of a chat service is a secret.
    """
    trouble = None
    opener = urllib.request.build_opener(_NoRedirects)
    for alert in recent_alerts(home, now):
        if alert.delivered:
            continue
        body = {name: getattr(alert, name) for name in _POSTED_FIELDS}
        request = urllib.request.Request(webhook, json.dumps(body).encode(), {"Content-Type": "application/json"})
        try:
            opener.open(request, timeout=10).close()
        except urllib.error.HTTPError as error:
            error.close()
            trouble = f"it answered {error.code}"
            if 300 <= error.code < 400:
                trouble += ", a redirect. Give its final address instead"
        except (urllib.error.URLError, TimeoutError, ValueError) as error:
            # The webhook cannot be reached at all, so each further alert would only wait as long again.
            trouble = str(getattr(error, "reason", type(error).__name__))
            break
        except (OSError, http.client.HTTPException) as error:
            trouble = type(error).__name__
        else:
            _save(home, replace(alert, delivered=True))
    return trouble and f"The webhook failed, and will be tried again: {trouble}."


def _sort_key(alert: Alert) -> tuple[str, str, str]:
    return alert.raised_at, alert.failed_at or "", alert.key


def _read(path: Path) -> Alert:
    """Reads an alert's file. A file from an earlier release may lack the fields that have defaults."""
    fields = json.loads(path.read_text(encoding="utf-8"))
    return Alert(**fields | {"kind": AlertKind(fields["kind"]), "files": tuple(fields.get("files", ()))})


def _path(home: Home, alert: Alert) -> Path:
    return home.alerts / f"{alert.kind}-{hashlib.sha256(alert.key.encode()).hexdigest()[:16]}.json"


def _save(home: Home, alert: Alert) -> None:
    home.alerts.mkdir(exist_ok=True)
    write_atomically(_path(home, alert), json.dumps(asdict(alert), indent=2).encode())
