"""The turn of the base as an IMU's gyro saw it, in whatever orientation it is mounted."""

import math
from collections import deque
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from salient_slam.core.arrays import Array
from salient_slam.core.records import Imu, Mount
from salient_slam.core.schema import setting

# Readings further apart than this leave a gap, and the newest is extrapolated no further.
MAX_GAP_S = 0.15
KEPT_S = 3.0
# Between the described vertical and gravity's; beyond it TF is taken to be wrong.
MIN_UP_COSINE = 0.9
FIRST_NOISE_RAD_S, NOISE_RATE = 0.005, 0.01

# A gyro earns a point of credit for each such turn of the wheels that it confirms, and loses one
# for each that it contradicts by more than skidding could.
CHECKED_TURN_RAD, PLAUSIBLE_RATIOS = 0.15, (0.35, 1.8)
LEAST_CREDIT, MOST_CREDIT, USED_FROM_CREDIT = -6, 20, -1
OUTVOTED_COST = 4


@dataclass(frozen=True)
class ImuSettings:
    """The gyro gives the heading, and with the accelerometer the tilt of the body."""

    enabled: bool = setting(True, "Use an IMU whenever there is one.")
    bias_sigma: float = setting(0.02, "Expected bias of the gyro, in rad/s.", 0.0, 1.0)
    bias_drift: float = setting(
        1e-4, "How far that bias wanders, in rad/s per square root of a second.", 0.0, 0.1
    )
    scale_sigma: float = setting(0.01, "Expected error of the gyro's scale, as a share.", 0.0, 0.5)


class GyroReading(NamedTuple):
    angle: float
    """The integral of `rate` since the last gap."""
    rate: float
    segment: int
    """Angles of different segments cannot be compared."""


class Gyro:
    """Integrates the rate about the vertical, which gravity shows."""

    def __init__(self) -> None:
        self.mount: Mount | None = None
        """As described; None until a reading has come."""
        self.up = np.array([0.0, 0.0, 1.0])
        """In the IMU's axes."""
        self.is_oriented = False
        """Whether TF gives its axes, and gravity does not contradict that."""
        self.period_s = 0.01
        self._rate_variance = FIRST_NOISE_RAD_S**2
        self._impulse = np.zeros(3)  # the integral of the accelerometer, less what driving explains
        self._readings: deque[tuple[float, GyroReading]] = deque()
        self._credit = 0
        self._turns = np.zeros(2)  # by the wheels and by the gyro, since the last check

    @property
    def is_trusted(self) -> bool:
        return self._credit >= USED_FROM_CREDIT

    @property
    def angle_variance_per_s(self) -> float:
        """Angle random walk, from the scatter of the readings."""
        return self._rate_variance * self.period_s

    def add(self, imu: Imu) -> bool:
        """False for a reading that is not the newest, or holds no numbers."""
        readings = self._readings
        if not math.isfinite(
            imu.stamp + imu.angular_velocity.sum() + imu.linear_acceleration.sum()
        ):
            return False
        if readings and readings[-1][0] - KEPT_S < imu.stamp <= readings[-1][0]:
            return False
        since_last = imu.stamp - readings[-1][0] if readings else math.inf
        self._impulse += imu.linear_acceleration * (
            since_last if 0 < since_last <= MAX_GAP_S else 1e-3
        )
        self._find_up(imu)
        rate = float(self.up @ imu.angular_velocity)
        stamp, last = readings[-1] if readings else (-math.inf, GyroReading(0, 0, 0))
        if 0 < (elapsed := imu.stamp - stamp) <= MAX_GAP_S:
            angle = last.angle + (last.rate + rate) / 2 * elapsed
            readings.append((imu.stamp, GyroReading(angle, rate, last.segment)))
            # Real changes of rate are far larger than noise, so the cap keeps most of them out.
            squared = min((rate - last.rate) ** 2 / 2, 6 * self._rate_variance + 1e-8)
            self._rate_variance += NOISE_RATE * (squared - self._rate_variance)
            self.period_s += NOISE_RATE * (elapsed - self.period_s)
        else:
            readings.clear()
            readings.append((imu.stamp, GyroReading(0, rate, last.segment + 1)))
        while readings[0][0] < imu.stamp - KEPT_S:
            readings.popleft()
        return True

    def at(self, stamp: float) -> GyroReading | None:
        for before, reading in reversed(self._readings):
            if before <= stamp:
                if stamp - before > MAX_GAP_S:
                    return None
                return reading._replace(angle=reading.angle + reading.rate * (stamp - before))
        return None

    def discount(self, x: float, y: float) -> None:
        """Take a change of velocity along the base's axes out of what is read as gravity."""
        if self.mount is not None and self.is_oriented:
            self._impulse -= (x, y) @ self.mount.base_from_sensor[:2, :3]

    def check(self, wheel_turn: float, gyro_turn: float) -> None:
        """Notice a gyro that is dead, upside down or in degrees."""
        self._turns += wheel_turn, gyro_turn
        if abs(self._turns[0]) > CHECKED_TURN_RAD:
            low, high = PLAUSIBLE_RATIOS
            self._earn(1 if low < self._turns[1] / self._turns[0] < high else -1)
            self._turns[:] = 0
        self._turns *= 0.95  # A slow veer is no turn.

    def vote(self, is_right: bool) -> None:
        """A third sensor has decided between the gyro and the wheels."""
        self._earn(OUTVOTED_COST if is_right else -OUTVOTED_COST)

    def _earn(self, points: int) -> None:
        self._credit = min(max(self._credit + points, LEAST_CREDIT), MOST_CREDIT)

    def _find_up(self, imu: Imu) -> None:
        """Accelerations that were not discounted average away, since speed is bounded."""
        self.mount, described = imu.mount, imu.mount.base_from_sensor[2, :3]
        if not (length := math.hypot(*self._impulse.tolist())):
            self.up, self.is_oriented = described, False
            return
        up: Array = self._impulse / length
        agreement = float(up @ described)
        self.up, self.is_oriented = up, imu.is_mounted and agreement > MIN_UP_COSINE
