"""Notices odometry that stands still while the robot is seen to move."""

import math
from collections import defaultdict

import numpy as np

from salient_slam.core.records import Motion, Odometry

# The wheels must stand this long around a motion, since the sensor's clock may be off.
MARGIN_S = 1.0
# Seen motion must add up to this, in m and rad, during one stand: more than a nudge, or than noise.
MIN_MOTION, MIN_STEP, MIN_STEPS = 0.5, 0.015, 4
MAX_SIGMA = 0.05
MAX_SILENCE_S = 0.5
# Readings that differ by less are the same one, computed again.
SAME_READING = 1e-6


class FrozenWheels:
    """Give it the odometry, and the motion that the front ends report."""

    def __init__(self) -> None:
        self.is_frozen = False
        """While they are, keep their readings from the estimator, so that seen motion stands in."""
        self._last: Odometry | None = None
        self._first_stamp = self._still_since = math.inf
        self._seen: dict[str, list[float]] = defaultdict(lambda: [0.0] * 4)
        """By sensor, during this stand: the number of steps and their sum."""
        self._spans: list[tuple[float, float]] = []

    def add_odometry(self, odometry: Odometry) -> None:
        last, self._last = self._last, odometry
        self._first_stamp = min(self._first_stamp, odometry.stamp)
        if (
            last is None
            or not abs(odometry.odom_from_base - last.odom_from_base).max() < SAME_READING
        ):
            self._still_since, self.is_frozen = odometry.stamp, False
            self._seen.clear()
        elif self.is_frozen:
            self._spans[-1] = self._still_since, odometry.stamp

    def add_motion(self, motion: Motion) -> None:
        if self.is_frozen or self._last is None or not motion.is_conclusive:
            return
        is_during = self._still_since + MARGIN_S < motion.start
        is_during &= motion.stamp < self._last.stamp + MAX_SILENCE_S
        step = motion.step * (motion.covariance.diagonal() < MAX_SIGMA**2)
        if is_during and math.hypot(*step) > MIN_STEP:
            sensor = motion.mount.frame if motion.mount else motion.source
            count, *moved = self._seen[sensor] = np.add(self._seen[sensor], (1, *step)).tolist()
            if count >= MIN_STEPS and math.hypot(*moved) > MIN_MOTION:
                self.is_frozen = True
                self._spans.append((self._still_since, self._last.stamp))

    @property
    def warnings(self) -> list[str]:
        if not self._spans:
            return []
        since_s = self._spans[0][0] - self._first_stamp
        total_s = sum(end - start for start, end in self._spans)
        when = f"for {total_s:.0f} s in all, first after {since_s:.0f} s"
        return [
            f"The wheel odometry {'never counted' if self.is_frozen and not since_s else 'froze'}: "
            f"it stood still {when}, while the robot was seen to move. The seen motion was used. "
            "Unless the robot was pushed or carried, check the encoders and the base's driver."
        ]
