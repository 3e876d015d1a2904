"""The bar at the top of every page of the UI, which names the stopped indices and the open alerts.

The `alerts` sensor writes the bar's contents to a file, and `webserver.py` serves that file. So showing the bar never
opens the warehouse.
"""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from index_pipelines.admin.alerts import STOPPED_STATES, Alert
from index_pipelines.admin.state import IndexState
from index_pipelines.rulebook.loader import rulebooks_in
from index_pipelines.store.home import Home, write_atomically

_MOST_ALERTS = 50


def post_banner(home: Home, alerts: Sequence[Alert], states: Mapping[str, IndexState]) -> None:
    """Stores what the bar shows. A registered index that is not in `states` stays as it was."""
    unchanged = rulebooks_in(home.rulebooks).keys() - states.keys()
    stopped = [entry for entry in read_banner(home)["stopped"] if entry["index"] in unchanged]
    for index_id, state in states.items():
        if state.state in STOPPED_STATES:
            stopped.append({"index": index_id, "state": state.state, "detail": state.detail})
    stopped.sort(key=lambda entry: entry["index"])
    shown = [{"raised_at": alert.raised_at, "text": alert.text} for alert in alerts[:_MOST_ALERTS]]
    write_atomically(_path(home), json.dumps({"stopped": stopped, "open": len(alerts), "alerts": shown}).encode())


def read_banner(home: Home) -> Any:
    """Returns what the bar shows, in the form that `banner.html` reads."""
    try:
        return json.loads(_path(home).read_bytes())
    except FileNotFoundError:
        return {"stopped": [], "open": 0, "alerts": []}


def _path(home: Home) -> Path:
    return home.dagster / "banner.json"
