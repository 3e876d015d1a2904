"""Raises an alert while any index's live levels are stale, and closes it when trades come again."""

from collections.abc import Callable, Mapping

from index_pipelines.admin.alerts import Alert, AlertKind, close_alert, raise_alert, unclosed_alerts
from index_pipelines.live import clock
from index_pipelines.store.home import Home
from index_pipelines.wording import listed


class StaleAlert:
    """Keeps the home's one alert of stale levels in step with the indices that are stale."""

    def __init__(self, home: Home, notify: Callable[[str], None]) -> None:
        self._home = home
        self._notify = notify
        self._stale: set[str] = set()
        self._named: set[str] | None = None
        """The indices that the open alert names, or None if no alert is open."""

    def begin_session(self) -> None:
        """Starts a session with no stale index, and takes over any alert that an earlier process left open."""
        self._stale = set()
        if self._named is None and self._open_alerts():
            self._named = set()

    def update(self, is_stale: Mapping[str, bool]) -> None:
        """Takes in whether the latest level of each of some indices is stale.

        The alert is raised again for each further index, so that one which never trades hides no other.
        """
        self._stale = (self._stale - is_stale.keys()) | {index_id for index_id in is_stale if is_stale[index_id]}
        if self._stale - (self._named or set()):
            self._close()
            self._named = set(self._stale)
            names = listed(sorted(self._stale))
            text = f"No trades have come for {names}, so the live levels are stale. Check the feed."
            raise_alert(self._home, Alert(AlertKind.LIVE_STALE, "live", None, text), clock.now())
            self._notify(text)
        elif self._named is not None and not self._stale:
            self._close()
            self._named = None
            self._notify("Trades are coming again.")
        elif self._named:
            self._named &= self._stale

    def _open_alerts(self) -> list[Alert]:
        return [alert for alert in unclosed_alerts(self._home) if alert.kind is AlertKind.LIVE_STALE]

    def _close(self) -> None:
        for alert in self._open_alerts():
            close_alert(self._home, alert, clock.now())
