"""Saves what the live service needs in order to go on after a kill, and reads it back."""

import io
import json
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypedDict
from zipfile import BadZipFile

import numpy as np

from index_pipelines.live.books import FIGURES
from index_pipelines.store.home import Home
from index_pipelines.store.live_levels import folder_of


class SavedState(TypedDict):
    """The service at one moment. Its times are in seconds since `midnight`."""

    stream: str
    position: str | None
    """The id of the last entry that was taken from a Redis stream."""
    midnight: str
    clock: float
    place: tuple[Any, ...]
    """The fields of the `Place` that the trades have reached."""
    is_rehearsal: bool
    books: dict[str, dict[str, Any]]
    """What `Book.saved` returns for each book. Its arrays are under `figures`."""


def _state_file(home: Home) -> Path:
    return folder_of(home) / "state.npz"


def save_state(home: Home, state: SavedState) -> None:
    """Replaces the saved state. The books' arrays are taken out of `state`, and stored beside its JSON."""
    figures = {
        f"{key}|{name}": values for key, book in state["books"].items() for name, values in book.pop("figures").items()
    }
    content = io.BytesIO()
    np.savez(content, state=np.frombuffer(json.dumps(state).encode(), np.uint8), **figures)
    # The file need only outlast the process. Waiting for the disk each second would delay the levels.
    draft = _state_file(home).with_suffix(".tmp")
    draft.write_bytes(content.getvalue())
    draft.replace(_state_file(home))


def read_state(home: Home, notify: Callable[[str], None]) -> SavedState | None:
    """Returns the saved state, or None if there is none or it is damaged."""
    path = _state_file(home)
    if not path.exists():
        return None
    try:
        with np.load(path) as arrays:
            state: SavedState = json.loads(arrays["state"].tobytes())
            for key, book in state["books"].items():
                book["figures"] = {name: arrays[f"{key}|{name}"] for name in FIGURES}
    except (ValueError, EOFError, KeyError, OSError, BadZipFile):
        notify(f"{path} is damaged, so the day's earlier prices are not known.")
        return None
    return state
