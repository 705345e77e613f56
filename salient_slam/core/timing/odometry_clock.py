"""The time on the clock that stamps the odometry, which need not be the node's."""

from collections import deque
from statistics import median_low

AGREEMENT_WINDOW = 50
"""Readings of which one must come on time, so that a backlog is not taken for another clock."""


class OdometryClock:
    """One thread may call `hear` while another calls `now`."""

    def __init__(self, tolerance_s: float) -> None:
        self._tolerance_s = tolerance_s
        self._on_time: deque[bool] = deque(maxlen=AGREEMENT_WINDOW)
        self._readings: deque[tuple[float, float]] = deque(maxlen=3)
        self._reference: tuple[bool, float, float] | None = None

    def hear(self, stamp: float, node_s: float, steady_s: float) -> None:
        """A reading's stamp, and the times of its arrival by the node's and by a steady clock."""
        self._on_time.append(abs(node_s - stamp) <= self._tolerance_s)
        self._readings.append((stamp, steady_s))
        # The median of three passes over one wild stamp.
        self._reference = any(self._on_time), *median_low(self._readings)

    def now(self, node_s: float, steady_s: float) -> float | None:
        """None before the first reading."""
        if (reference := self._reference) is None:
            return None
        agrees, stamp, arrival_s = reference
        return max(node_s, stamp) if agrees else stamp + (steady_s - arrival_s)
