"""Incremental least squares by iSAM2. The only module that uses GTSAM.

All noise is Gaussian here. iSAM2 would evaluate a robust kernel at the linearisation point, which
lags the estimate by many sigmas, so the caller reweights factors by replacing them.
"""

import math
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from functools import partial
from importlib.util import find_spec
from typing import Any

import numpy as np

from salient_slam.core.arrays import Array, Rows
from salient_slam.estimation.graph.factors import SIGHTING
from salient_slam.estimation.graph.variables import (
    MAX_SIZE,
    NONE,
    POINT,
    VECTOR,
    Prior,
    RandomWalk,
)

MISSING = (
    "GTSAM is not installed, so the filter runs alone: it closes only the loops that its own "
    "uncertainty reaches. Install it with: python3 -m pip install gtsam"
)
RELINEARISE_THRESHOLD = 0.1  # m or rad
MAX_BATCH_ITERATIONS = 15
_PROBE_KEY, _PROBE_SIGMA = 1 << 40, 1e-3


@dataclass(frozen=True, eq=False)
class Update:
    """Changes to the problem, and what to report once they are solved."""

    factors: Rows
    factor_ids: Array
    """A factor replaces an earlier one with its id. One without weight only removes that."""
    variables: Rows
    keys: Array
    """Of all variables that the changes name. Their values count only if they are new."""
    priors: dict[int, Prior]
    """Each replaces the variable's earlier prior."""
    walks: list[RandomWalk]
    is_batch: bool = False
    """True if this is the whole problem, to be solved from the start."""
    marginal_of: int = NONE
    relative: tuple[int, int] | None = None
    """Two poses: the covariance of the second is wanted as seen from the first."""
    wants_all: bool = False


@dataclass(frozen=True, eq=False)
class Estimate:
    keys: Array
    values: Array
    """(n, MAX_SIZE); of all variables, or just of `marginal_of`."""
    covariance: Array = field(default_factory=lambda: np.zeros((3, 3)))
    """Of `marginal_of` along its own axes, or of `relative` along those of its first pose."""


Solver = Callable[[Update], Estimate | None]
"""None means that it has lost its state, and needs a batch."""


def is_available() -> bool:
    return find_spec("gtsam") is not None


class IncrementalSolver:
    def __init__(self) -> None:
        self._isam: Any = None
        self._slots: dict[Hashable, int] = {}
        self._is_pose: dict[int, bool] = {}
        self._factorisation = "CHOLESKY"

    def __call__(self, update: Update) -> Estimate | None:
        if self._isam is None and not update.is_batch:
            return None
        try:
            self._apply(update)
            return self._report(update)
        except (RuntimeError, IndexError, ValueError):
            # A long chain can be too ill-conditioned for Cholesky. QR is slower, but copes.
            self._isam, self._factorisation = None, "QR"
            return None

    def _apply(self, update: Update) -> None:
        import gtsam  # It takes a moment to load, and many runs never need it.

        if update.is_batch:
            parameters = gtsam.ISAM2Params()
            parameters.setRelinearizeThreshold(RELINEARISE_THRESHOLD)
            parameters.setFactorization(self._factorisation)
            parameters.relinearizeSkip = 1
            self._isam, self._slots, self._is_pose = gtsam.ISAM2(parameters), {}, {}
        graph, values = gtsam.NonlinearFactorGraph(), gtsam.Values()
        for key, row in zip(update.keys.tolist(), update.variables, strict=True):
            if not self._isam.valueExists(key):
                self._is_pose[key] = row["kind"] < POINT
                value = row["value"][: row["size"] if row["kind"] == VECTOR else 2].copy()
                values.insert(key, gtsam.Pose2(*row["value"][:3]) if self._is_pose[key] else value)
        added = self._factors(gtsam, update)
        for new in added.values():
            graph.add(new)
        replaced = (*update.factor_ids.tolist(), *(("prior", key) for key in update.priors))
        removed = [self._slots.pop(name) for name in replaced if name in self._slots]
        if update.is_batch:
            options = gtsam.LevenbergMarquardtParams()
            options.setMaxIterations(MAX_BATCH_ITERATIONS)
            options.setRelativeErrorTol(1e-3)
            options.setlambdaInitial(1e-8)
            values = gtsam.LevenbergMarquardtOptimizer(graph, values, options).optimize()
        result = self._isam.update(graph, values, removed)
        self._slots.update(zip(added, result.getNewFactorsIndices(), strict=True))

    def _factors(self, gtsam: Any, update: Update) -> dict[Hashable, Any]:
        models = gtsam.noiseModel
        variables = dict(zip(update.keys.tolist(), update.variables, strict=True))
        added: dict[Hashable, Any] = {
            number: _measurement_factor(gtsam, row, variables)
            for number, row in zip(update.factor_ids.tolist(), update.factors, strict=True)
            if row["weight"]
        }
        for key, (mean, covariance) in update.priors.items():
            noise = models.Gaussian.Covariance(covariance, False)
            added["prior", key] = (
                gtsam.PriorFactorPose2(key, gtsam.Pose2(*mean), noise)
                if self._is_pose[key]
                else gtsam.PriorFactorVector(key, mean, noise)
            )
        for first, second, sigmas in update.walks:
            noise = models.Diagonal.Sigmas(sigmas, False)
            added["walk", second] = gtsam.BetweenFactorVector(first, second, 0 * sigmas, noise)
        return added

    def _report(self, update: Update) -> Estimate:
        import gtsam

        keys, values, covariance = np.empty(0, int), np.zeros((0, MAX_SIZE)), np.zeros((3, 3))
        if update.wants_all:
            estimate = self._isam.calculateEstimate()
            keys = np.array(list(estimate.keys()), int)
            is_pose = np.array([self._is_pose[key] for key in keys.tolist()])
            values = np.zeros((len(keys), MAX_SIZE))
            values[is_pose, :3] = gtsam.utilities.extractPose2(estimate)
            for index in np.flatnonzero(~is_pose).tolist():
                vector = estimate.atVector(int(keys[index]))
                values[index, : len(vector)] = vector
        elif update.marginal_of != NONE:
            pose = self._isam.calculateEstimatePose2(update.marginal_of)
            keys, values = np.array([update.marginal_of]), np.zeros((1, MAX_SIZE))
            values[0, :3] = pose.x(), pose.y(), pose.theta()
        if update.marginal_of != NONE:
            covariance = self._isam.marginalCovariance(update.marginal_of)
        elif update.relative:
            covariance = self._relative_covariance(gtsam, *update.relative)
        if not (np.isfinite(values).all() and np.isfinite(covariance).all()):
            raise ValueError("the solution is not finite")
        return Estimate(keys, values, covariance)

    def _relative_covariance(self, gtsam: Any, first: int, second: int) -> Array:
        """GTSAM 4.2 has no joint marginals for iSAM2, so the step briefly becomes a variable."""
        at = self._isam.calculateEstimatePose2
        step = at(first).between(at(second))
        model = partial(motion_error, first, second, _PROBE_KEY)
        error = partial(model, np.array([step.x(), step.y(), step.theta()]), np.eye(3))
        graph, values = gtsam.NonlinearFactorGraph(), gtsam.Values()
        noise = gtsam.noiseModel.Isotropic.Sigma(3, _PROBE_SIGMA)
        graph.add(gtsam.CustomFactor(noise, [first, second, _PROBE_KEY], error))
        values.insert(_PROBE_KEY, np.zeros(3))
        slots = self._isam.update(graph, values).getNewFactorsIndices()
        covariance: Array = self._isam.marginalCovariance(_PROBE_KEY)
        self._isam.update(gtsam.NonlinearFactorGraph(), gtsam.Values(), slots)
        return covariance


def _measurement_factor(gtsam: Any, row: Any, variables: dict[int, Any]) -> Any:
    first, second, third = int(row["first"]), int(row["second"]), int(row["third"])
    (x, y, turn), information = row["step"].tolist(), row["information"] * row["weight"]
    gaussian = gtsam.noiseModel.Gaussian.Information
    if variables[second]["kind"] == POINT:
        bearing, distance = math.atan2(y, x), max(math.hypot(x, y), 1e-3)
        c, s = math.cos(bearing - turn), math.sin(bearing - turn)
        by_polar = np.array([[-s * distance, c], [c * distance, s]])
        noise = gaussian(by_polar.T @ information[:2, :2] @ by_polar, False)
        return gtsam.BearingRangeFactor2D(first, second, gtsam.Rot2(bearing), distance, noise)
    if third == NONE:
        noise = gaussian(information, False)
        return gtsam.BetweenFactorPose2(first, second, gtsam.Pose2(x, y, turn), noise)
    # GTSAM has no planar factor with a third variable. These have residuals in the first frame.
    c, s = math.cos(turn), math.sin(turn)
    to_first = np.array([[c, -s, 0], [s, c, 0], [0, 0, 1]])
    if row["kind"] == SIGHTING:
        assumed = float(row["assumed"][0])
        error = partial(scaled_sighting_error, first, second, third, (x, y, turn), assumed)
    else:
        jacobian = row["jacobian"][:, : variables[third]["size"]].astype(float)
        at_zero = row["step"] - jacobian @ row["assumed"][: jacobian.shape[1]]
        error = partial(motion_error, first, second, third, at_zero, jacobian)
    noise = gaussian(to_first @ information @ to_first.T, False)
    return gtsam.CustomFactor(noise, [first, second, third], error)


def motion_error(
    first: int,
    second: int,
    third: int,
    step: Array,
    jacobian: Array,
    _: Any,
    values: Any,
    derivatives: Any,
) -> Array:
    """Of a relative pose that was measured as `step + jacobian @ calibration`."""
    relative = values.atPose2(first).between(values.atPose2(second))
    x, y, turn = relative.x(), relative.y(), relative.theta()
    if derivatives is not None:
        c, s = math.cos(turn), math.sin(turn)
        derivatives[0] = np.array(((-1.0, 0.0, y), (0.0, -1.0, -x), (0.0, 0.0, -1.0)))
        derivatives[1] = np.array(((c, -s, 0.0), (s, c, 0.0), (0.0, 0.0, 1.0)))
        derivatives[2] = -jacobian
    ahead, left, turned = (step + jacobian.dot(values.atVector(third))).tolist()
    return np.array((x - ahead, y - left, math.remainder(turn - turned, math.tau)))


def scaled_sighting_error(
    first: int,
    second: int,
    third: int,
    step: tuple[float, float, float],
    assumed: float,
    _: Any,
    values: Any,
    derivatives: Any,
) -> Array:
    """Of a ceiling landmark. It is proportional to the error in the image, whatever the height."""
    relative = values.atPose2(first).between(values.atPose2(second))
    x, y, turn = relative.x(), relative.y(), relative.theta()
    k = values.atVector(third).item() / assumed
    if derivatives is not None:
        c, s = k * math.cos(turn), k * math.sin(turn)
        derivatives[0] = np.array(((-k, 0.0, k * y), (0.0, -k, -k * x), (0.0, 0.0, -1.0)))
        derivatives[1] = np.array(((c, -s, 0.0), (s, c, 0.0), (0.0, 0.0, 1.0)))
        derivatives[2] = np.array(((x / assumed,), (y / assumed,), (0.0,)))
    return np.array((k * x - step[0], k * y - step[1], math.remainder(turn - step[2], math.tau)))
