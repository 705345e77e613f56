"""The calibration of the wheels, the gyro and each sensor, as variables of the graph."""

import math

import numpy as np

from salient_slam.core.calibration import NON_PLANAR
from salient_slam.estimation.filter.ekf import Ekf
from salient_slam.estimation.graph.factor_graph import FactorGraph
from salient_slam.estimation.graph.variables import VECTOR, Prior, RandomWalk, variable
from salient_slam.estimation.motion.relative_motion import DEAD_RECKONING

# The wheels' and the gyro's calibration wanders, so it gets a new variable this often.
EPOCH_S = 30.0
# The filter has seen the same data as the graph. Its estimate is a prior with this many times its
# variance: enough to keep the two from parting, and too little to count much twice.
FILTER_INFLATION = 9.0
# Any smaller, and GTSAM would take an inverse height beside it for an undetermined variable.
HELD_SIGMA = 1e-4
WHEEL_SCALE = 0


class CalibrationVariables:
    def __init__(self, graph: FactorGraph, ekf: Ekf) -> None:
        self._graph, self._ekf = graph, ekf
        self._newest: dict[str, int] = {}
        self.sees_scale = False
        """Whether anything but the wheels measures lengths. If not, their scale is held."""

    def key(self, name: str, stamp: float) -> int:
        """The variable for measurements at a stamp, which must not go back in time by much."""
        graph, old = self._graph, self._newest.get(name)
        age_s = math.inf if old is None else stamp - graph.variables["stamp"][old]
        if old is not None and (name != DEAD_RECKONING or age_s < EPOCH_S):
            return old
        mean = self._ekf.calibration_of(name)[0]
        key = self._newest[name] = graph.add_variables(variable(VECTOR, mean, stamp))
        graph.set_prior(key, self._prior(name))
        if old is not None:
            sigmas = np.sqrt(self._ekf.model.wander(stamp - age_s, stamp) + HELD_SIGMA**2)
            sigmas[WHEEL_SCALE] = sigmas[WHEEL_SCALE] if self.sees_scale else HELD_SIGMA
            graph.add_walk(RandomWalk(old, key, sigmas))
            # Only the newest epoch keeps the filter's estimate, which holds all earlier data.
            graph.set_prior(old, Prior(mean, np.eye(len(mean))))
        return key

    def refresh(self) -> None:
        """Take the filter's latest estimates, which re-expresses all earlier measurements."""
        for name, key in self._newest.items():
            self._graph.set_prior(key, prior := self._prior(name))
            self._graph.variables["value"][key, : len(prior.mean)] = prior.mean

    @property
    def sensor_keys(self) -> dict[str, int]:
        """By frame."""
        return {name: key for name, key in self._newest.items() if name != DEAD_RECKONING}

    @property
    def held_scale_variance(self) -> float:
        """Of the map's scale, as far as the graph's marginals leave that out."""
        covariance = self._ekf.calibration_of(DEAD_RECKONING)[1]
        return 0.0 if self.sees_scale else float(covariance[WHEEL_SCALE, WHEEL_SCALE])

    def _prior(self, name: str) -> Prior:
        mean, covariance, _, described = self._ekf.calibration_of(name)
        variances = np.minimum(FILTER_INFLATION * covariance.diagonal(), described.diagonal())
        if name != DEAD_RECKONING:
            variances[NON_PLANAR] = 0  # Images reveal these, and only the filter is told of that.
        elif not self.sees_scale:
            variances[WHEEL_SCALE] = 0  # Else a smaller map would seem to fit its noise better.
        return Prior(mean.copy(), np.diag(np.maximum(variances, HELD_SIGMA**2)))
