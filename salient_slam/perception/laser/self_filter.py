"""Learns which echoes are the robot's own: those that keep their range as it drives and turns."""

import numpy as np

from salient_slam.core.arrays import Array, Pose
from salient_slam.core.observations.laser import SelfMask

# No post or load is further from the laser.
MAX_RANGE_M = 1.2
SAME_M, SAME_SIGMAS = 0.015, 3.0
# A wall keeps its range while the robot drives along it, and nearly so in a small turn.
MIN_TURN_RAD, MIN_DRIVE_M, MIN_ECHOES = 1.0, 0.4, 5
# A beam starts afresh after this many more echoes from elsewhere than from its own range.
MAX_MISSES = 3
# The mask reaches this far behind an echo, and one beam to each side, where echoes are mixed.
MARGIN_M, MASK_STEP_M = 0.06, 0.05


class SelfFilter:
    def __init__(self) -> None:
        self.mask = SelfMask()
        self._heading = self._driven_m = 0.0
        self._reset(0)

    def _reset(self, beams: int) -> None:
        self._ranges: Array = np.zeros(beams)
        self._since_m: Array = np.zeros(beams)
        self._least: Array = np.zeros(beams)
        self._most: Array = np.zeros(beams)
        self._echoes: Array = np.zeros(beams, int)
        self._misses: Array = np.zeros(beams, int)
        self._is_own: Array = np.zeros(beams, bool)
        self.mask = SelfMask()

    def learn(self, ranges: Array, sigmas_m: Array, step: Pose) -> None:
        """`ranges` are unmasked, with NaN for no echo. `step` is the motion since the last call."""
        if len(ranges) != len(self._ranges):
            self._reset(len(ranges))
        self._heading += float(step[2])
        self._driven_m += float(np.hypot(step[0], step[1]))
        is_same = np.abs(ranges - self._ranges) < SAME_M + SAME_SIGMAS * sigmas_m
        self._misses = np.maximum(self._misses + np.where(is_same, -1, ranges > 0), 0)
        self._echoes += is_same
        self._ranges += np.where(is_same, ranges - self._ranges, 0) / (self._echoes + 1)
        self._least = np.where(is_same, np.minimum(self._least, self._heading), self._least)
        self._most = np.where(is_same, np.maximum(self._most, self._heading), self._most)

        is_new = (self._misses >= np.minimum(self._echoes + 1, MAX_MISSES)) & (ranges > 0)
        self._ranges[is_new], self._since_m[is_new] = ranges[is_new], self._driven_m
        self._least[is_new] = self._most[is_new] = self._heading
        self._echoes[is_new] = self._misses[is_new] = 0

        is_own = (self._ranges < MAX_RANGE_M) & (self._echoes >= MIN_ECHOES)
        is_own &= self._most - self._least > MIN_TURN_RAD
        is_own &= self._driven_m - self._since_m > MIN_DRIVE_M
        if (is_own != self._is_own).any():
            self._is_own, self.mask = is_own, _mask(self._ranges * is_own)


def _mask(ranges: Array) -> SelfMask:
    padded = np.pad(ranges, 1)
    widened = np.maximum(np.maximum(padded[:-2], padded[2:]), ranges)
    reaches = np.ceil((widened + MARGIN_M) / MASK_STEP_M) * MASK_STEP_M * (widened > 0)
    return SelfMask(tuple(reaches.tolist()) if widened.any() else ())
