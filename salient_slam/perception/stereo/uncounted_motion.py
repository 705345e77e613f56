"""Follows motion that the camera sees while the wheels stand, as when their driver has frozen."""

import math
from dataclasses import replace

from salient_slam.core.records import Motion

# After this many such steps, frames are taken as if there were no wheels.
FROZEN_STEPS, STANDING_STEP = 2, 0.01
# A robot has inertia. A passer-by hardly gives the very velocity that it had a moment ago.
VELOCITY_SHARE, MIN_SPEED_M_S = 0.4, 0.05


class UncountedMotion:
    def __init__(self) -> None:
        self._steps = 0
        self._velocity, self._stamp = 0j, -math.inf
        """Of the last motion, if that was believed."""

    @property
    def goes_on(self) -> bool:
        return self._steps >= FROZEN_STEPS

    def judged(self, motion: Motion, do_wheels_stand: bool) -> Motion:
        """Against standing wheels, a motion that continues the last one is conclusive."""
        velocity = complex(*motion.step[:2]) / (motion.stamp - motion.start)
        if do_wheels_stand and motion.start == self._stamp and abs(velocity) > MIN_SPEED_M_S:
            continues = abs(velocity - self._velocity) < VELOCITY_SHARE * abs(self._velocity)
            motion = replace(motion, is_conclusive=motion.is_conclusive or continues)
        if motion.is_conclusive or not do_wheels_stand:
            self._velocity, self._stamp = velocity, motion.stamp
        if not do_wheels_stand or math.hypot(*motion.step) < STANDING_STEP:
            self._steps = 0
        else:
            self._steps += motion.is_conclusive
        return motion
