"""Alerts, kept as files: they must work when the warehouse is what has failed."""

import datetime as dt
import hashlib
import http.client
import json
import urllib.error
import urllib.request
from dataclasses import asdict, dataclass, replace
from pathlib import Path

from index_pipelines.store.home import Home, write_atomically

# An older one that never got through would only confuse whoever gets it now.
_RETRY_FOR = dt.timedelta(days=1)


@dataclass(frozen=True)
class Alert:
    """Something that an operator must look at. `key` tells it from others of its kind."""

    kind: str
    key: str
    index_id: str | None
    text: str
    raised_at: str = ""
    delivered: bool = False


def raise_alert(home: Home, alert: Alert, now: dt.datetime) -> Alert | None:
    """Records an alert, unless it was raised before."""
    if _path(home, alert).exists():
        return None
    alert = replace(alert, raised_at=now.isoformat(timespec="seconds"))
    _save(home, alert)
    return alert


def recent_alerts(home: Home, now: dt.datetime, period: dt.timedelta = _RETRY_FOR) -> list[Alert]:
    """The alerts of the last while, oldest first."""
    since = now - period
    files = [path for path in home.alerts.glob("*.json") if path.stat().st_mtime >= since.timestamp()]
    alerts = [Alert(**json.loads(path.read_text(encoding="utf-8"))) for path in files]
    return sorted(
        (alert for alert in alerts if dt.datetime.fromisoformat(alert.raised_at) >= since), key=lambda a: a.raised_at
    )


class _NoRedirects(urllib.request.HTTPRedirectHandler):
    """Makes a redirect an error. Following it would turn the POST into an empty GET, which looks like a success."""

    def redirect_request(self, *_: object, **__: object) -> None:
        return None


def deliver(home: Home, webhook: str, now: dt.datetime) -> str | None:
    """Posts the alerts that have not got through yet, as JSON. Says what went wrong, if anything.

    The messages leave the address out, as that of a chat service is a secret.
    """
    trouble, opener = None, urllib.request.build_opener(_NoRedirects)
    for alert in (alert for alert in recent_alerts(home, now) if not alert.delivered):
        body = {name: value for name, value in asdict(alert).items() if name != "delivered"}
        request = urllib.request.Request(webhook, json.dumps(body).encode(), {"Content-Type": "application/json"})
        try:
            opener.open(request, timeout=10).close()
        except urllib.error.HTTPError as error:
            error.close()
            is_redirect = 300 <= error.code < 400
            trouble = f"it answered {error.code}" + ", a redirect. Give its final address instead" * is_redirect
        except (urllib.error.URLError, TimeoutError, ValueError) as error:
            # It cannot be reached at all, so each further alert would only wait as long again.
            trouble = str(getattr(error, "reason", type(error).__name__))
            break
        except (OSError, http.client.HTTPException) as error:
            trouble = type(error).__name__
        else:
            _save(home, replace(alert, delivered=True))
    return trouble and f"The webhook failed, and will be tried again: {trouble}."


def _path(home: Home, alert: Alert) -> Path:
    return home.alerts / f"{alert.kind}-{hashlib.sha256(alert.key.encode()).hexdigest()[:16]}.json"


def _save(home: Home, alert: Alert) -> None:
    home.alerts.mkdir(exist_ok=True)
    write_atomically(_path(home, alert), json.dumps(asdict(alert), indent=2).encode())
