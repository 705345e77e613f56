"""The wheels' recent motion, as running sums that can be read at any stamps."""

from collections import deque

import numpy as np

from salient_slam.core.arrays import Array
from salient_slam.core.geometry import se2
from salient_slam.core.records import Odometry
from salient_slam.core.timing.odometry_resets import UnbrokenOdometry
from salient_slam.core.timing.stamps import JUMP_S

KEPT_READINGS = 20_000
MIN_PERIOD_S = 0.015
# Across a longer gap between readings, interpolation would invent the motion.
MAX_GAP_S = 0.6


class WheelLog:
    """A jump back in time starts it afresh."""

    def __init__(self) -> None:
        self._odometry = UnbrokenOdometry()
        self._rows: deque[tuple[float, ...]] = deque(maxlen=KEPT_READINGS)
        """The stamp, then the sums ahead, to the left, turned, and of time without readings."""
        self.moved_at = -np.inf

    @property
    def stamp(self) -> float:
        """Of the newest reading."""
        return self._rows[-1][0] if self._rows else -np.inf

    def add(self, odometry: Odometry) -> None:
        if not np.isfinite([odometry.stamp, *odometry.odom_from_base]).all():
            return
        if odometry.stamp < self.stamp - JUMP_S:
            self._odometry = UnbrokenOdometry()
            self._rows.clear()
        if (elapsed := odometry.stamp - self.stamp) < MIN_PERIOD_S:
            return
        step = self._odometry.add(odometry)
        _, ahead, left, turn, blind_s = self._rows[-1] if self._rows else (0.0,) * 5
        if step is None or elapsed > MAX_GAP_S:
            blind_s += min(elapsed, 1e3)
        else:
            x, y = (se2.rotation(-step[2] / 2) @ step[:2]).tolist()
            ahead, left, turn = ahead + x, left + y, turn + float(step[2])
            self.moved_at = odometry.stamp if step.any() else self.moved_at
        self._rows.append((odometry.stamp, ahead, left, turn, blind_s))

    def twists(self, starts: Array, ends: Array) -> Array:
        """Ahead, left and turn along the first axis; NaN where the readings do not tell."""
        stamps, *sums = np.array(self._rows).T
        *twists, blind_s = (
            np.interp(ends, stamps, one, np.nan, np.nan)
            - np.interp(starts, stamps, one, np.nan, np.nan)
            for one in sums
        )
        return np.where(blind_s < 1e-6, twists, np.nan)
