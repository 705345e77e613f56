"""Odometry after a jump back in time: the same recording again, or other data."""

import numpy as np

from salient_slam.core.arrays import Pose
from salient_slam.core.geometry import se2
from salient_slam.core.geometry.track import Track
from salient_slam.core.records import Odometry, PoseEstimate

# Two readings this close (m or rad) are of one place, whatever the rate of the wheels.
SAME_PLACE = 0.15
COMPARABLE_S = 0.25
# A stretch this long may have been missed the first time, as when the nodes were still starting.
MISSED_S = 30.0
# One reading with a stray stamp must not end the session.
MISFITS_OF_OTHER_DATA = 5
# The stored trajectory has no covariance of its own.
RECALLED_COVARIANCE = np.diag(np.square([0.1, 0.1, 0.05]))


class Replay:
    """Compares readings with those that bore the same stamps before. It changes no map."""

    def __init__(
        self, trajectory: Track, wheels: Track, last: PoseEstimate | None, first: Odometry
    ) -> None:
        """`last` is the estimate before the jump, and `first` the reading after it."""
        self._trajectory, self._wheels = trajectory, wheels
        self.misfits = 0
        """Readings in a row that differ from the earlier ones."""
        self.map_from_odom: Pose | None = None
        """Still valid, if the clock jumped but the wheels' count went on."""
        if last is not None and _same_place(last.odom_from_base, first.odom_from_base):
            self.map_from_odom = se2.compose(last.map_from_base, se2.inverse(last.odom_from_base))

    @property
    def is_other_data(self) -> bool:
        return self.misfits >= MISFITS_OF_OTHER_DATA

    def recall(self, odometry: Odometry) -> PoseEstimate | None:
        """The pose that was mapped for this reading; None for a misfit, or if it was not known."""
        wheels, reading = self._wheels, odometry.odom_from_base
        nearest = int(np.argmin(np.abs(wheels.stamps - odometry.stamp)))
        stamp = wheels.stamps[nearest]
        if (apart_s := abs(stamp - odometry.stamp)) < COMPARABLE_S:
            fits = _same_place(wheels.at(odometry.stamp), reading)
        else:
            fits = self.map_from_odom is None and apart_s < MISSED_S
        if fits and apart_s == 0:
            self.map_from_odom = None  # A recording that merely ends where it began.
        self.misfits = 0 if fits else self.misfits + 1
        if not (fits and self._trajectory.knows(stamp)):
            return None
        pose = se2.compose(self._trajectory.at(stamp), se2.between(wheels.poses[nearest], reading))
        return PoseEstimate(odometry.stamp, pose, RECALLED_COVARIANCE, reading)


def _same_place(one: Pose, other: Pose) -> bool:
    return bool(np.abs(se2.between(one, other)).max() < SAME_PLACE)
