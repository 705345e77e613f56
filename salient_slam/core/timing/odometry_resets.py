"""Wheel odometry without the jumps that a restart of its driver leaves."""

import math

import numpy as np

from salient_slam.core.arrays import Pose
from salient_slam.core.geometry import se2
from salient_slam.core.geometry.track import Track
from salient_slam.core.records import Odometry

# No wheeled indoor robot is this fast: a longer step means that the driver restarted its count.
MAX_SPEED_M_S = 5.0
MAX_TURN_RAD_S = 10.0
STAMP_JITTER_S = 0.2
# So does a step that ends at the origin and is this many times what the last speed would give.
RESET_STEPS, RESET_SLACK = 3.0, 0.02
_KEPT_READINGS = 1000


class UnbrokenOdometry:
    """The latest readings, chained by their steps."""

    def __init__(self) -> None:
        self.track = Track()
        self._last: Odometry | None = None
        self._velocity = np.zeros(3)

    def add(self, odometry: Odometry) -> Pose | None:
        """The step to a reading that is the newest; None for the first, and across a reset."""
        previous, self._last, track = self._last, odometry, self.track
        if previous is None:
            track.append(odometry.stamp, odometry.odom_from_base)
            return None
        if len(track) > 2 * _KEPT_READINGS:
            self.track = Track(track.stamps[-_KEPT_READINGS:], track.poses[-_KEPT_READINGS:])
        step = se2.between(previous.odom_from_base, odometry.odom_from_base)
        elapsed = odometry.stamp - previous.stamp
        if is_reset := self._is_reset(step, elapsed, odometry.odom_from_base):
            step = self._velocity * min(elapsed, STAMP_JITTER_S)
        self._velocity = step / elapsed
        self.track.append(odometry.stamp, se2.compose(track.poses[-1], step))
        return None if is_reset else step

    def _is_reset(self, step: Pose, elapsed: float, reading: Pose) -> bool:
        duration = elapsed + STAMP_JITTER_S
        if math.hypot(*step[:2]) > MAX_SPEED_M_S * duration:
            return True
        if abs(step[2]) > MAX_TURN_RAD_S * duration:
            return True
        usual = math.hypot(*self._velocity) * elapsed + RESET_SLACK
        return math.hypot(*reading) < usual and math.hypot(*step) > RESET_STEPS * usual
