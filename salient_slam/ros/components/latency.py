"""How long after its stamp a measurement shows in the published pose."""

from collections import defaultdict, deque

import numpy as np

REMEMBERED = 1000
"""Measurements of each kind: a few minutes of them."""


class Delays:
    def __init__(self) -> None:
        self._unshown: deque[tuple[str, float]] = deque(maxlen=REMEMBERED)
        self._delays_s: dict[str, deque[float]] = defaultdict(lambda: deque(maxlen=REMEMBERED))

    def note_measurement(self, kind: str, stamp: float) -> None:
        """It has been handed to the filter, which applies it once odometry reaches its stamp."""
        self._unshown.append((kind, stamp))

    def note_pose(self, stamp: float, now: float) -> bool:
        """Returns whether this pose is the first to show some measurement."""
        for _ in range(count := len(self._unshown)):
            kind, measured_at = self._unshown.popleft()
            if measured_at <= stamp:
                self._delays_s[kind].append(now - measured_at)
            else:
                self._unshown.append((kind, measured_at))
        return len(self._unshown) < count

    def figures(self) -> dict[str, float]:
        """The median and the 95th percentile, in ms."""
        return {
            f"{kind} delay ms, {share} %": round(1000 * float(np.percentile(delays_s, share)), 1)
            for kind, delays_s in self._delays_s.items()
            for share in (50, 95)
        }
