"""Latency from a measurement's stamp to the first published pose that includes it."""

from collections import defaultdict, deque

import numpy as np

WINDOW = 1000
"""How many measurements of each kind the percentiles cover: a few minutes of them."""


class LatencyMonitor:
    def __init__(self) -> None:
        self._pending: deque[tuple[str, float]] = deque(maxlen=WINDOW)
        self._latencies_s: dict[str, deque[float]] = defaultdict(lambda: deque(maxlen=WINDOW))

    def note_measurement(self, kind: str, stamp: float) -> None:
        """Record a measurement given to the filter, which applies it once odometry reaches its
        stamp.
        """
        self._pending.append((kind, stamp))

    def note_pose(self, stamp: float, now: float) -> bool:
        """Record a published pose. Returns whether it is the first to include some measurement."""
        for _ in range(count := len(self._pending)):
            kind, measured_at = self._pending.popleft()
            if measured_at <= stamp:
                self._latencies_s[kind].append(now - measured_at)
            else:
                self._pending.append((kind, measured_at))
        return len(self._pending) < count

    def figures(self) -> dict[str, float]:
        """The median and the 95th percentile, in ms."""
        return {
            f"{kind} delay ms, {share} %": round(1000 * float(np.percentile(latencies_s, share)), 1)
            for kind, latencies_s in self._latencies_s.items()
            for share in (50, 95)
        }
