"""The part of a camera's roll and pitch that differs from frame to frame."""

import numpy as np

from salient_slam.core.arrays import Array

FIRST_SIGMA, LEAST_SIGMA, MOST_SIGMA = 0.005, 0.001, 0.02
RATE = 0.03
# A sill or a cable tilts the body by far more than its usual sway; less so once an IMU has
# accounted for it.
BUMP_SIGMA, BUMP_SIGMA_WITH_IMU = 0.025, 0.005
# While the robot turns, a rolling shutter shears a forward camera's image as a roll would.
READOUT_S = 0.015


class Sway:
    """Its variance about each axis, learnt by expectation maximisation."""

    def __init__(self) -> None:
        self.variances = np.full(2, FIRST_SIGMA**2)

    def learn(self, deviations: Array, variances: Array) -> None:
        """Take in one frame's posterior, in which the prior had `self.variances`."""
        squares = np.minimum(deviations**2 + variances, 9 * self.variances)
        self.variances = np.clip(
            self.variances + RATE * (squares - self.variances), LEAST_SIGMA**2, MOST_SIGMA**2
        )
