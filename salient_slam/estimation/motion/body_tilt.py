"""Roll and pitch of the body from moment to moment, as it sways and crosses sills."""

import math
from collections import deque

import numpy as np

from salient_slam.core.arrays import Array, Pose
from salient_slam.core.records import Imu
from salient_slam.estimation.motion.gyro import KEPT_S, MAX_GAP_S

GRAVITY = 9.81
# Variances a second of the velocity, the tilt and the gyro's bias; and those to start from.
PROCESS_NOISE = np.diag(np.square([0.02, 0.001, 1e-4]))
FIRST_COVARIANCE = np.diag(np.square([0.5, 0.003, 0.02]))
WHEEL_SPEED_SIGMA = 0.05
# Wheels whose speed is further off than this are slipping, and say nothing about the tilt.
MAX_SPEED_ERROR = 0.15


class BodyTilt:
    """A Kalman filter on the IMU's planar velocity, the tilt and the gyro's bias.

    The gyro follows quick tilts. A lasting error of tilt leaks gravity into the velocity, where
    the wheels expose it. Level is the mean attitude, so an IMU that sits askew does no harm. Planar
    vectors are complex numbers, and both axes share one covariance.
    """

    def __init__(self) -> None:
        # `_up` is the vertical's x and y in the base frame, and `_drift` its rate by the bias.
        self._velocity = self._up = self._drift = self._lever_speed = 0j
        self._covariance = FIRST_COVARIANCE
        self._corrected_at = -math.inf
        self._history: deque[tuple[float, complex]] = deque()

    def add(self, imu: Imu, up: Array) -> None:
        """`up` is the mean vertical in the IMU's axes."""
        mount, history = imu.mount.base_from_sensor, self._history
        level_x, level_y, _ = (mount[:3, :3] @ up).tolist()
        force_x, force_y, force_z = (mount[:3, :3] @ imu.linear_acceleration).tolist()
        roll_rate, pitch_rate, turn_rate = (mount[:3, :3] @ imu.angular_velocity).tolist()
        level = complex(level_x, level_y)
        force = complex(force_x, force_y) - level * force_z
        tilt_rate = complex(roll_rate, pitch_rate) - level * turn_rate
        elapsed = imu.stamp - history[-1][0] if history else math.inf
        if not 0 < elapsed <= MAX_GAP_S:
            history.clear()
            self._up, self._covariance, elapsed = 0j, FIRST_COVARIANCE, 0.0
        self._velocity += elapsed * (force - GRAVITY * self._up - 1j * turn_rate * self._velocity)
        self._up += elapsed * (1j * tilt_rate - 1j * turn_rate * self._up - self._drift)
        self._lever_speed = 1j * turn_rate * complex(mount[0, 3], mount[1, 3])
        history.append((imu.stamp, self._up))
        while history[0][0] < imu.stamp - KEPT_S:
            history.popleft()

    def correct(self, stamp: float, velocity: Pose) -> None:
        """Take in the base's velocity along its own axes."""
        elapsed, self._corrected_at = min(stamp - self._corrected_at, 1.0), stamp
        if not self._history or elapsed <= 0:
            return
        transition = np.array([[1, -GRAVITY * elapsed, 0], [0, 1, -elapsed], [0, 0, 1]])
        covariance = transition @ self._covariance @ transition.T + PROCESS_NOISE * elapsed
        error = complex(velocity[0], velocity[1]) + self._lever_speed - self._velocity
        variance = covariance[0, 0] + WHEEL_SPEED_SIGMA**2
        if abs(error) > MAX_SPEED_ERROR + math.sqrt(covariance[0, 0]):
            covariance[0, 0] += abs(error) ** 2 * 100
            variance = covariance[0, 0] + WHEEL_SPEED_SIGMA**2
        gain = covariance[0] / variance
        self._covariance = covariance - np.outer(gain, covariance[0])
        by_velocity, by_up, by_drift = gain.tolist()
        self._velocity += by_velocity * error
        self._up += by_up * error
        self._drift += by_drift * error

    def at(self, stamp: float) -> tuple[float, float] | None:
        """Roll and pitch; None if the IMU does not tell."""
        if self._corrected_at > stamp - 1:
            for before, up in reversed(self._history):
                if before <= stamp:
                    return (up.imag, -up.real) if stamp - before <= MAX_GAP_S else None
        return None
