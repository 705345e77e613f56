"""sensor_msgs/Imu as records, from drivers that follow REP 145 and from those that nearly do."""

import math
from contextlib import suppress
from typing import Any

import numpy as np

from salient_slam.core.arrays import Array
from salient_slam.core.errors import InputError
from salient_slam.core.geometry.frames import FrameTree
from salient_slam.core.records import Imu, Mount
from salient_slam.io.sensors import messages

GRAVITY = 9.80665
ABSENT = -1.0
"""As the first element of a covariance: the message does not hold that quantity."""
UNNAMED_FRAME = "imu"
MOUNT_PERIOD_S = 0.1
"""TF is asked this often, not for each of some hundred readings a second."""
MAX_ACCELERATION_AGE_S = 0.1
"""Of a separate accelerometer's reading, which is joined to the gyro's."""
MAGNITUDE_READINGS = 200
"""The accelerometer's unit is judged by the mean of about this many."""


class ImuReadings:
    """Turns one IMU's messages into records. An IMU without a link in TF is still of use."""

    def __init__(self, tree: FrameTree, base: str) -> None:
        self.tf_patience_s = 0.0
        """For this long, readings without a mount are left out, since TF may yet arrive."""
        self._tree, self._base = tree, base
        self._mount: Mount | None = None
        self._is_mounted = False
        self._first_stamp: float | None = None
        self._mount_stamp = -math.inf
        self._has_gyro = False
        self._accelerometer: Any = None
        self._magnitude, self._magnitudes = 0.0, 0

    def add_accelerometer(self, message: Any) -> None:
        """For a device with a topic for each sensor, such as a RealSense. They share their axes."""
        self._accelerometer = message

    def record(self, message: Any) -> Imu | None:
        """None while it waits for TF. Raises InputError if the message holds no rate of turn."""
        rates = _vector(message.angular_velocity, message.angular_velocity_covariance)
        # Many drivers leave what they lack at zero, without the mark that REP 145 asks for.
        self._has_gyro = self._has_gyro or (rates is not None and any(rates))
        if rates is None or not self._has_gyro:
            raise InputError(
                "its angular velocity is absent, always zero or not finite. "
                "Turn the gyro on in the driver"
            )
        stamp = messages.stamp_of(message)
        if self._first_stamp is None:
            self._first_stamp = stamp
        mount = self._mount_at(message, stamp)
        if not self._is_mounted and 0 <= stamp - self._first_stamp < self.tf_patience_s:
            return None
        acceleration = self._acceleration(message, stamp)
        return Imu(stamp, mount, np.array(rates), acceleration, self._is_mounted)

    def _mount_at(self, message: Any, stamp: float) -> Mount:
        if self._mount is None or abs(stamp - self._mount_stamp) >= MOUNT_PERIOD_S:
            frame, base_from_imu = messages.frame_of(message), None
            if frame and not self._tree.is_assumed(frame):
                with suppress(InputError):
                    base_from_imu = self._tree.lookup(self._base, frame, stamp)
            self._is_mounted, self._mount_stamp = base_from_imu is not None, stamp
            self._mount = Mount(
                frame or UNNAMED_FRAME, np.eye(4) if base_from_imu is None else base_from_imu
            )
        return self._mount

    def _acceleration(self, message: Any, stamp: float) -> Array:
        """In m/s^2 and with gravity, or else zero."""
        other = self._accelerometer
        if other is not None and abs(messages.stamp_of(other) - stamp) <= MAX_ACCELERATION_AGE_S:
            message = other
        force = _vector(message.linear_acceleration, message.linear_acceleration_covariance)
        if force is None or not any(force):
            return np.zeros(3)
        self._magnitudes = min(self._magnitudes + 1, MAGNITUDE_READINGS)
        self._magnitude += (math.hypot(*force) - self._magnitude) / self._magnitudes
        # Some drivers report in g. Others subtract gravity, which leaves nothing to tell tilt by.
        for unit in (1.0, GRAVITY):
            if abs(self._magnitude * unit / GRAVITY - 1) < 0.25:
                return np.array(force) * unit
        return np.zeros(3)


def _vector(vector: Any, covariance: Any) -> tuple[float, float, float] | None:
    values = vector.x, vector.y, vector.z
    return values if covariance[0] != ABSENT and math.isfinite(sum(values)) else None
