"""What the wheels expect a sensor to see, in spite of its clock and of skidding turns."""

import numpy as np

from salient_slam.core.arrays import Pose
from salient_slam.core.geometry import se2
from salient_slam.core.geometry.track import MAX_GAP_S, Track
from salient_slam.core.records import Motion, Odometry
from salient_slam.core.timing.odometry_resets import UnbrokenOdometry
from salient_slam.core.timing.stamps import JUMP_S
from salient_slam.core.timing.time_offset import TimeOffsetSearch

# Speed is taken over this long, because stamps jitter.
_SPEED_S = 0.1
# A regression outside this range says that one of the two is broken, not that the base skids.
_TURN_SCALES = (0.4, 1.6)


class WheelPredictor:
    """Initial guesses for a front end. It learns from that front end's own results.

    All stamps but the odometry's are the sensor's. The estimator calibrates on its own, and more
    finely: nothing learnt here is a measurement.
    """

    def __init__(self) -> None:
        self._odometry = UnbrokenOdometry()
        self._search = TimeOffsetSearch()
        self.late_s = 0.0
        """How much later the sensor's stamps are than the odometry's."""
        self.turn_scale = 1.0

    def add_odometry(self, odometry: Odometry) -> None:
        """A jump back in time starts the track afresh."""
        if not np.isfinite([odometry.stamp, *odometry.odom_from_base]).all():
            return
        if len(self._wheels) and odometry.stamp < self._wheels.stamps[-1] - JUMP_S:
            self._odometry = UnbrokenOdometry()
        if not len(self._wheels) or odometry.stamp > self._wheels.stamps[-1]:
            self._odometry.add(odometry)

    def add_motion(self, motion: Motion) -> None:
        self._search.add(motion.start, motion.stamp, float(motion.step[2]), self._wheels)
        if (better := self._search.better_than(self.late_s)) is not None:
            self.late_s = better
        self.turn_scale = float(np.clip(self._search.turn_scale(self.late_s), *_TURN_SCALES))

    def covers(self, stamp: float) -> bool:
        """Whether there are readings on both sides."""
        return self._wheels.covers(stamp - self.late_s)

    def step(self, start: float, end: float) -> Pose | None:
        """None without readings near both stamps. A little past the newest it extrapolates."""
        first, last = self._at(start - self.late_s), self._at(end - self.late_s)
        if first is None or last is None:
            return None
        x, y, turn = se2.between(first, last).tolist()
        swing = (self.turn_scale - 1) * turn / 2
        return np.array([x - swing * y, y + swing * x, self.turn_scale * turn])

    @property
    def _wheels(self) -> Track:
        return self._odometry.track

    def _at(self, stamp: float) -> Pose | None:
        wheels = self._wheels
        if not len(wheels) or not wheels.knows(stamp):
            return None
        if (ahead_s := min(stamp - wheels.stamps[-1], MAX_GAP_S)) <= 0:
            return wheels.at(stamp)
        step = se2.between(wheels.at(wheels.stamps[-1] - _SPEED_S), wheels.poses[-1])
        return se2.compose(wheels.poses[-1], step * ahead_s / _SPEED_S)
