"""Each sensor's own motion, measured with no help from the wheels."""

from dataclasses import replace
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy.spatial.transform import Rotation

from salient_slam.core.arrays import Array, Transform
from salient_slam.core.geometry import se3
from salient_slam.core.records import Imu, Motion, Mount, Scan, StereoFrame
from salient_slam.perception.laser import LaserFrontEnd, LaserSettings
from salient_slam.perception.stereo.matching import matcher_for
from salient_slam.perception.stereo.projector import DotFilter
from salient_slam.perception.stereo.visual_odometry import VisualOdometry

# With a larger sigma, a direction was left open, as along a bare corridor.
MAX_TRAVEL_SIGMA_M = 1.0
GYRO_STEP_S = 0.2
MIN_GRAVITY_M_S2 = 5.0
UNKNOWN_TRAVEL = np.full(3, np.nan)


class Step(NamedTuple):
    """The twist of the sensor's origin, along the base's axes as its mount describes them."""

    start: float
    end: float
    travel: Array
    """NaN if it was not measured, or if one moving body could explain it."""
    rotation: Array


class Odometer(Protocol):
    def add(self, record: Any) -> list[Step]: ...


class LaserOdometer:
    def __init__(self) -> None:
        self._front_end = LaserFrontEnd(LaserSettings(rate_hz=50.0))

    def add(self, scan: Scan) -> list[Step]:
        centred = scan.mount.base_from_sensor.copy()
        centred[:2, 3] = 0
        found = self._front_end.add_scan(replace(scan, mount=Mount(scan.mount.frame, centred)))
        return [self._step(one) for one in found if isinstance(one, Motion)]

    @staticmethod
    def _step(motion: Motion) -> Step:
        is_known = motion.is_conclusive and motion.covariance.trace() < MAX_TRAVEL_SIGMA_M**2
        return _step(motion, np.eye(3), se3.from_planar(motion.step), is_known)


class RangeCameraOdometer:
    def __init__(self) -> None:
        self._odometry, self._dots = VisualOdometry(), DotFilter()

    def add(self, frame: StereoFrame) -> list[Step]:
        stereo = matcher_for(frame)
        had_dots = self._dots.clean(frame, stereo)
        motion = self._odometry.process(frame.stamp, frame.mount, stereo, None, had_dots)
        if motion is None:
            return []
        moved = se3.inverse(self._odometry.after_from_before)
        return [_step(motion, frame.mount.base_from_sensor[:3, :3], moved, motion.is_conclusive)]


class GyroOdometer:
    """Turns about the vertical that gravity shows or, with no accelerometer, that TF gives."""

    def __init__(self) -> None:
        self._force, self._rotation, self._count = np.zeros(3), np.zeros(3), 0
        self._start = self._stamp = -np.inf

    def add(self, imu: Imu) -> list[Step]:
        if not np.isfinite([imu.angular_velocity, imu.linear_acceleration]).all():
            return []
        elapsed, self._stamp = imu.stamp - self._stamp, imu.stamp
        self._force, self._count = self._force + imu.linear_acceleration, self._count + 1
        if not 0 <= elapsed < 2 * GYRO_STEP_S:
            self._start, self._rotation = imu.stamp, np.zeros(3)
            return []
        self._rotation = self._rotation + imu.angular_velocity * elapsed
        if imu.stamp - self._start < GYRO_STEP_S:
            return []
        force = float(np.linalg.norm(self._force))
        has_gravity = force > MIN_GRAVITY_M_S2 * self._count
        up = self._force / force if has_gravity else imu.mount.base_from_sensor[2, :3]
        step = Step(self._start, imu.stamp, UNKNOWN_TRAVEL, np.array([0, 0, up @ self._rotation]))
        self._start, self._rotation = imu.stamp, np.zeros(3)
        return [step]


def _step(motion: Motion, axes: Array, before_from_after: Transform, is_known: bool) -> Step:
    rotation = Rotation.from_matrix(before_from_after[:3, :3]).as_rotvec()
    travel = Rotation.from_rotvec(-rotation / 2).apply(before_from_after[:3, 3])
    return Step(
        motion.start, motion.stamp, axes @ travel if is_known else UNKNOWN_TRAVEL, axes @ rotation
    )
