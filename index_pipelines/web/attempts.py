"""Limits guesses at passwords."""

import threading
import time
from collections.abc import Callable

from index_pipelines.errors import IndexPipelinesError
from index_pipelines.store.people import name_key

_WINDOW_SECONDS = 900
# One address that guesses at a name does not lock that person out from the others, until many addresses do.
_MOST_FOR_NAME_AT_ADDRESS = 5
_MOST_FOR_NAME = 25
_MOST_FOR_ADDRESS = 50


class TooManyAttemptsError(IndexPipelinesError):
    """A name or an address has had too many wrong passwords."""


class Attempts:
    """The recent attempts that have not succeeded. They are counted before the check, so parallel guesses count too."""

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock = clock
        self._recent: list[tuple[float, str, str]] = []
        self._lock = threading.Lock()

    def begin(self, name: str, address: str) -> None:
        """Counts an attempt, or refuses it."""
        name = name_key(name)[:200]
        with self._lock:
            now = self._clock()
            self._recent = [attempt for attempt in self._recent if attempt[0] > now - _WINDOW_SECONDS]
            of_name = [other_address for _, other_name, other_address in self._recent if other_name == name]
            of_address = sum(other_address == address for _, _, other_address in self._recent)
            if (
                of_name.count(address) >= _MOST_FOR_NAME_AT_ADDRESS
                or len(of_name) >= _MOST_FOR_NAME
                or of_address >= _MOST_FOR_ADDRESS
            ):
                raise TooManyAttemptsError(
                    f"there were too many wrong passwords. Wait {_WINDOW_SECONDS // 60} minutes."
                )
            self._recent.append((now, name, address))

    def succeed(self, name: str, address: str) -> None:
        """Forgets the attempts at a name from the address that has now given its password."""
        with self._lock:
            self._recent = [attempt for attempt in self._recent if attempt[1:] != (name_key(name), address)]
