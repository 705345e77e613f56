"""Where the wheels put the robot when a frame was taken."""

from collections import deque

import numpy as np

from salient_slam.core.arrays import Pose
from salient_slam.core.geometry import se2
from salient_slam.core.geometry.track import MAX_GAP_S, Track
from salient_slam.core.records import Odometry

# Outlasts the delay of any usable camera.
_KEPT_S = 2.0
# Speed is taken over this long, because stamps jitter.
_SPEED_S = 0.1


class RecentOdometry:
    """The last seconds of odometry. A jump back in time starts it afresh."""

    def __init__(self) -> None:
        self._readings: deque[Odometry] = deque()

    def add(self, odometry: Odometry) -> None:
        readings = self._readings
        if not np.isfinite([odometry.stamp, *odometry.odom_from_base]).all():
            return
        if readings and odometry.stamp < readings[0].stamp:
            readings.clear()
        if not readings or odometry.stamp > readings[-1].stamp:
            readings.append(odometry)
        while readings[0].stamp < odometry.stamp - _KEPT_S:
            readings.popleft()

    def at(self, stamp: float) -> Pose | None:
        """`odom_from_base`, or None with no reading near. A frame may be ahead of the wheels."""
        if not (readings := self._readings):
            return None
        if not readings[0].stamp - MAX_GAP_S <= stamp <= readings[-1].stamp + MAX_GAP_S:
            return None
        stamps = np.array([reading.stamp for reading in readings])
        track = Track(stamps, np.array([reading.odom_from_base for reading in readings]))
        if stamp <= stamps[-1]:
            return track.at(stamp)
        step = se2.between(track.at(stamps[-1] - _SPEED_S), track.poses[-1])
        return se2.compose(track.poses[-1], step * (stamp - stamps[-1]) / _SPEED_S)
