"""Learn how noisy this robot's wheels are, on this floor, from the corrections they need."""

import math
from dataclasses import replace

import numpy as np

from salient_slam.core.arrays import Array
from salient_slam.estimation.motion.dead_reckoning import Step

# Bounds on the variance, as multiples of the settings', which are a wary first guess.
LEAST, MOST = 1 / 36, 25.0
# The first evidence counts most; in the long run the rate settles.
FIRST_RATE, LASTING_RATE = 0.4, 0.05
# One wild step counts for no more than this squared number of sigmas.
MAX_NIS = 9.0
# Real errors have heavy tails, and trusting the wheels too much costs more than too little.
TARGET_NIS = 0.8


class WheelNoise:
    """A factor on the variance of every wheel step, moved up the likelihood's gradient."""

    def __init__(self) -> None:
        self.factor = 1.0
        self._evidence = 0.0

    def apply(self, step: Step) -> Step:
        return replace(step, variances=step.variances * self.factor) if step.by_wheels else step

    def learn(self, step: Step, residual: Array, covariance: Array, by_pose: Array) -> None:
        """Judge the step driven since the last correction by the residual found at its end."""
        if not step.by_wheels:
            return
        variances = self.apply(step).variances[[0, 0, 2]]
        weighted = np.linalg.solve(covariance, by_pose)
        expected = float((by_pose * weighted).sum(axis=0) @ variances) + 1e-12
        nis = min(float((residual @ weighted) ** 2 @ variances) / expected, MAX_NIS)
        blame = min(expected, 1)  # how much of the residual's covariance is this step's
        rate = max(FIRST_RATE / (1 + FIRST_RATE * self._evidence), LASTING_RATE)
        self._evidence += blame
        self.factor *= math.exp(rate * blame * (nis - TARGET_NIS))
        self.factor = min(max(self.factor, LEAST), MOST)
