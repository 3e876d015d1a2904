"""Tells which alerts are open. An alert is open for as long as its cause lasts.

The `alerts` sensor uses this to close alerts, and `status` to list the open ones.
"""

import datetime as dt
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass

from index_pipelines.admin.alerts import STOPPED_STATES, Alert, AlertKind
from index_pipelines.admin.connections import ConnectionState, describe_refused
from index_pipelines.admin.set_aside import is_set_aside
from index_pipelines.admin.state import IndexState, State
from index_pipelines.store.home import Home
from index_pipelines.store.live_levels import duty_file, is_service_missing, is_service_running


@dataclass(frozen=True)
class AlertCauses:
    """The present facts about a home that decide whether each alert's cause lasts."""

    home: Home
    states: Mapping[str, IndexState]
    """The state of each index whose alerts are to be judged. An index that is left out has no open alerts."""
    last_commit: dt.datetime
    """When the warehouse last changed, in UTC with no zone."""
    is_usable: bool = True
    """Whether the settings, the rulebooks and the warehouse can all be read."""
    troubles: Collection[Alert] = ()
    """The alerts that `connection_alerts` and `live_service_alerts` now give."""

    def still_open(self, alerts: Iterable[Alert]) -> list[Alert]:
        """Returns the alerts whose cause lasts. Pass them oldest first: a later alert on the same matter takes over."""
        latest = {(alert.kind, alert.index_id, alert.files, _connection_of(alert)): alert for alert in alerts}
        return [alert for alert in latest.values() if self._lasts(alert)]

    def _lasts(self, alert: Alert) -> bool:
        """Says whether the cause of one alert is still there."""
        if alert.kind == AlertKind.HOME_UNUSABLE:
            return not self.is_usable
        if alert.kind in (AlertKind.CONNECTION, AlertKind.LIVE_DOWN):
            return any((trouble.kind, trouble.key) == (alert.kind, alert.key) for trouble in self.troubles)
        if alert.kind == AlertKind.LIVE_STALE:
            # The live service closes it when trades come again, which it cannot do once it has ended.
            return is_service_running(self.home)
        if alert.files:
            return any(is_set_aside(self.home, self.home.path / file) for file in alert.files)
        if alert.index_id is None:
            # The run stopped as a whole, as on a full disk. That is over once anything has been stored again.
            failed_at = dt.datetime.fromisoformat(alert.failed_at or alert.raised_at)
            return self.last_commit.replace(tzinfo=dt.UTC) < failed_at
        if (state := self.states.get(alert.index_id)) is None:
            return False
        if alert.kind == AlertKind.LATE:
            # The alert is about one day, and a later day that is late gets its own.
            return alert.key == late_key(alert.index_id, state.overdue)
        if alert.kind == AlertKind.HELD:
            return state.state == State.HELD
        return state.state in (*STOPPED_STATES, State.OUTDATED, State.NOT_RUN)


def late_key(index_id: str, overdue: dt.date | None) -> str:
    """Returns the key of the alert that an index has no level for a day."""
    return f"{index_id} {overdue}"


def _connection_of(alert: Alert) -> str | None:
    return alert.key if alert.kind == AlertKind.CONNECTION else None


def connection_alerts(states: Iterable[ConnectionState]) -> list[Alert]:
    """Returns an alert for each feed or delivery that has failed or is late, and for each feed's refused files."""
    alerts = []
    for state in states:
        subject = f"{state.kind} {state.name}"
        if state.state in ("failed", "late"):
            text = f"The {subject} {'is late' if state.state == 'late' else 'has failed'}: {state.detail}"
            alerts.append(Alert(AlertKind.CONNECTION, f"{subject} {state.state}", None, text))
        # Each file has its own alert, so that one which nobody has cleared away hides no later trouble.
        alerts += [
            Alert(AlertKind.CONNECTION, f"{subject} refused {file}", None, f"The {subject}: {describe_refused([file])}")
            for file in state.set_aside
        ]
    return alerts


def live_service_alerts(home: Home, now: dt.datetime) -> list[Alert]:
    """Returns an alert if the live service should be running and is not. It cannot raise that one itself."""
    if not is_service_missing(home, now):
        return []
    text = (
        "The live service is not running, so no live levels are published. Start `index-pipelines live` again. If it "
        f"is no longer wanted, delete {duty_file(home).relative_to(home.path)} in the home."
    )
    return [Alert(AlertKind.LIVE_DOWN, "live", None, text)]
