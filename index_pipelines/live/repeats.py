"""Passes over the lines that a sender repeats on standard input after a kill, which cannot be wound back."""

from dataclasses import dataclass

import numpy as np

from index_pipelines.ingest.trades import CLOSE, Trades
from index_pipelines.market.arrays import Mask


@dataclass
class Place:
    """A place in a stream: the latest time so far, and the number of lines that had exactly that time.

    Official closes are not counted. They often share one time, and taking one twice does no harm. Any other line
    must count once: a wrong tick would confirm itself, and a cancellation would take a second trade back.
    """

    time: float = -np.inf
    count: int = 0

    def move_past(self, trades: Trades) -> None:
        if (latest := float(trades.times.max())) > self.time:
            self.time, self.count = latest, 0
        self.count += int(self._is_counted(trades).sum())

    def repeats_among(self, trades: Trades) -> Mask:
        """Marks the lines that are before this place, and uses the place up. The first later line ends all repeats."""
        is_before = np.maximum.accumulate(trades.times) <= self.time
        is_counted = is_before & self._is_counted(trades)
        is_repeat: Mask = (is_before & (trades.times < self.time)) | (is_counted & (is_counted.cumsum() <= self.count))
        self.count = max(self.count - int(is_counted.sum()), 0)
        if not is_before.all():
            self.time = -np.inf
        return is_repeat

    def _is_counted(self, trades: Trades) -> Mask:
        is_counted: Mask = (trades.times == self.time) & (trades.statuses != CLOSE)
        return is_counted
