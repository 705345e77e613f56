"""Learn how noisy this robot's wheels are, on this floor, from the corrections they need."""

import numpy as np

from salient_slam.core.arrays import Array
from salient_slam.estimation.motion.dead_reckoning import OdometrySettings, Step
from salient_slam.estimation.motion.gyro import Gyro

# Bounds on a variance, as multiples of the settings', which are a wary first guess.
LEAST, MOST = 1 / 36, 25.0
# The first evidence counts most; in the long run the rate settles.
FIRST_RATE, LASTING_RATE = 0.4, 0.05
# One wild step counts for no more than this NIS.
MAX_NIS = 9.0
# Real errors have heavy tails, and trusting the wheels too much costs more than too little.
TARGET_NIS = 0.8
# A component with little evidence of its own is drawn towards the others at this rate.
POOLING = 0.1
# Relative variance along and across (rows), by driving and by turning, which scrubs the tyres.
_SHIFT_SHARES = np.array([[1, 0.1], [0.25, 0.025]])
# Of a gyro's turn: rad^2 per rad, for vibration and a scale that is not quite constant.
_GYRO_TURN_VARIANCE = 2e-6


class WheelNoise:
    """Variance components: along, across and heading (rows), by distance and rotation (columns).

    Each has a factor on the settings, moved up the likelihood's gradient. So a skid-steer base
    comes to doubt its turns, and a mecanum base its sideways motion.
    """

    def __init__(self, settings: OdometrySettings, gyro: Gyro) -> None:
        self._settings, self._gyro = settings, gyro
        self.factors = np.ones((3, 2))
        self._evidence = np.zeros((3, 2))

    def variances(self, step: Step) -> Array:
        """Along, across and in heading."""
        totals = step.totals
        shift, turn = totals.blind_shift_variance, totals.blind_turn_variance
        others = shift, shift, turn + self.gyro_variance(step)
        return np.asarray(np.maximum(self.components(step).sum(axis=1) + others, 0))

    def gyro_variance(self, step: Step) -> float:
        walk = self._gyro.angle_variance_per_s * step.totals.gyro_s
        return walk + _GYRO_TURN_VARIANCE * abs(step.totals.gyro_turn)

    def components(self, step: Step) -> Array:
        """The wheels' share of a step's variances. They have none in a heading from the gyro."""
        totals = step.totals
        amounts = np.array([[totals.distance, totals.rotation]] * 3)
        amounts[2] -= totals.replaced_distance, totals.replaced_rotation
        return self._scaled(amounts)

    def replaced_components(self, step: Step) -> Array:
        """Those of the wheels' heading where the gyro's has replaced it."""
        amounts = np.zeros((3, 2))
        amounts[2] = step.totals.replaced_distance, step.totals.replaced_rotation
        return self._scaled(amounts)

    def learn(self, components: Array, residual: Array, covariance: Array, by_step: Array) -> None:
        """Judge the components of a step by a residual that has the Jacobian `by_step`."""
        weighted = np.linalg.solve(covariance, by_step)
        information = (by_step * weighted).sum(axis=0) + 1e-12
        nis = np.minimum((residual @ weighted) ** 2 / information, MAX_NIS)[:, None]
        # How much of the residual's variance is each component's.
        blame = np.minimum(information[:, None] * components, 1)
        rate = np.maximum(FIRST_RATE / (1 + FIRST_RATE * self._evidence), LASTING_RATE)
        self._evidence += blame
        logs = np.log(self.factors) + rate * blame * (nis - TARGET_NIS)
        typical = (self._evidence * logs).sum() / (self._evidence.sum() + 1e-9)
        logs += POOLING * blame.max() * (typical - logs) / (1 + self._evidence)
        self.factors = np.clip(np.exp(logs), LEAST, MOST)

    def _scaled(self, amounts: Array) -> Array:
        scales = np.full((3, 2), self._settings.heading_noise**2)
        scales[:2] = self._settings.distance_noise**2 * _SHIFT_SHARES
        return np.asarray(self.factors * scales * np.maximum(amounts, 0))
