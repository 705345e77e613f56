"""Puts records whose stamps were moved back into the order of time."""

import heapq
import itertools
from collections.abc import Iterator

from salient_slam.core.records import Odometry, SensorRecord

MAX_WINDOW_S = 10.0
MAX_HELD = 5000


class Resequencer:
    """Holds each record until the odometry is as far past it as any record has been late."""

    def __init__(self) -> None:
        self._held: list[tuple[float, int, SensorRecord]] = []
        self._order = itertools.count()
        self._now: float | None = None
        self._window_s = 0.0

    def add(self, record: SensorRecord) -> Iterator[SensorRecord]:
        """Gives the records that are now due."""
        if isinstance(record, Odometry):
            self._now = record.stamp
        if self._now is None or not abs(record.stamp - self._now) < MAX_WINDOW_S:
            yield from self.flush()  # The wheels are silent, or time has jumped.
            yield record
            return
        self._window_s = max(self._window_s, self._now - record.stamp)
        heapq.heappush(self._held, (record.stamp, next(self._order), record))
        due = self._now - self._window_s
        while self._held and (self._held[0][0] <= due or len(self._held) > MAX_HELD):
            yield heapq.heappop(self._held)[2]

    def flush(self) -> Iterator[SensorRecord]:
        while self._held:
            yield heapq.heappop(self._held)[2]
