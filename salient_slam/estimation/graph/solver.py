"""Incremental least squares by iSAM2. The only module that uses GTSAM.

All noise is Gaussian here. iSAM2 would evaluate a robust kernel at the linearisation point, which
lags the estimate by many sigmas, so the caller reweights factors by replacing them.

GTSAM has no planar factor with a third variable, and its `CustomFactor` copies all values for each
call into Python, at a cost that grows with the square of the graph. So those factors are given in
linear form, and the caller replaces them too, when their variables have moved.
"""

import math
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from importlib.util import find_spec
from typing import Any

import numpy as np

from salient_slam.core.arrays import Array, Rows
from salient_slam.core.geometry import se2
from salient_slam.estimation.graph.factors import MOTION, calibrated, factor, linearised
from salient_slam.estimation.graph.variables import (
    MAX_SIZE,
    NONE,
    POINT,
    VECTOR,
    Prior,
    RandomWalk,
    variable,
)

HOW_TO_INSTALL = (
    "Install it with: python3 -m pip install gtsam. On a ROS install: "
    "ros2 run salient_slam install_extras"
)
MISSING = (
    "GTSAM is not installed, so the filter runs alone: it closes only the loops that its own "
    f"uncertainty reaches. {HOW_TO_INSTALL}"
)
RELINEARISE_THRESHOLD = 0.04  # m or rad
MAX_BATCH_ITERATIONS = 15
_PROBE_KEY, _PROBE_SIGMA = 1 << 30, 1e-3


@dataclass(frozen=True, eq=False)
class Update:
    """Changes to the problem, and what to report once they are solved."""

    factors: Rows
    factor_ids: Array
    """A factor replaces an earlier one with its id. One without weight only removes that."""
    variables: Rows
    keys: Array
    """Of all variables that the changes name. Sorted."""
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
            return self._report(update, self._apply(update))
        except (RuntimeError, IndexError, ValueError):
            # A long chain can be too ill-conditioned for Cholesky. QR is slower, but copes.
            self._isam, self._factorisation = None, "QR"
            return None

    def _apply(self, update: Update) -> Any:
        """Returns a batch's damped solution, if iSAM2's undamped step from there is worse."""
        import gtsam  # It takes a moment to load, and many runs never need it.

        if update.is_batch:
            parameters = gtsam.ISAM2Params()
            parameters.setRelinearizeThreshold(RELINEARISE_THRESHOLD)
            parameters.setFactorization(self._factorisation)
            parameters.relinearizeSkip = 1
            self._isam, self._slots, self._is_pose = gtsam.ISAM2(parameters), {}, {}
        graph, values, named = gtsam.NonlinearFactorGraph(), gtsam.Values(), gtsam.Values()
        for key, row in zip(update.keys.tolist(), update.variables, strict=True):
            self._is_pose[key] = row["kind"] < POINT
            vector = row["value"][: 2 if row["kind"] == POINT else row["size"]].copy()
            value = gtsam.Pose2(*vector.tolist()) if self._is_pose[key] else vector
            named.insert(key, value)
            if not self._isam.valueExists(key):
                values.insert(key, value)
        added = self._factors(gtsam, update, named)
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
        is_worse = update.is_batch and graph.error(self._isam.calculateEstimate()) > graph.error(
            values
        )
        return values if is_worse else None

    def _factors(self, gtsam: Any, update: Update, named: Any) -> dict[Hashable, Any]:
        models, rows, ids = gtsam.noiseModel, update.factors, update.factor_ids
        is_native = (rows["weight"] > 0) & (rows["third"] == NONE)
        is_linear = (rows["weight"] > 0) & ~is_native
        linear = _linear_factors(gtsam, rows[is_linear], update.keys, update.variables, named)
        added: dict[Hashable, Any] = dict(zip(ids[is_linear].tolist(), linear, strict=True))
        for number, row in zip(ids[is_native].tolist(), rows[is_native], strict=True):
            added[number] = _native_factor(gtsam, row, not self._is_pose[row["second"]])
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

    def _report(self, update: Update, damped: Any) -> Estimate:
        import gtsam

        keys, values, covariance = np.empty(0, int), np.zeros((0, MAX_SIZE)), np.zeros((3, 3))
        if update.wants_all:
            estimate = self._isam.calculateEstimate() if damped is None else damped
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
        keys, at, values = np.array([first, second, _PROBE_KEY]), gtsam.Values(), gtsam.Values()
        variables = np.repeat(variable(VECTOR, np.zeros(3)), 3)
        for index, key in enumerate((first, second)):
            at.insert(key, pose := self._isam.calculateEstimatePose2(key))
            variables["value"][index, :3] = pose.x(), pose.y(), pose.theta()
        for holder in (at, values):
            holder.insert(_PROBE_KEY, np.zeros(3))
        step = se2.between(*variables["value"][:2, :3])
        row = factor(MOTION, first, second, step, np.eye(3) / _PROBE_SIGMA**2)
        calibrated(row, _PROBE_KEY, np.zeros(3), np.eye(3))
        order, graph = keys.argsort(), gtsam.NonlinearFactorGraph()
        graph.add(*_linear_factors(gtsam, row, keys[order], variables[order], at))
        slots = self._isam.update(graph, values).getNewFactorsIndices()
        covariance: Array = self._isam.marginalCovariance(_PROBE_KEY)
        self._isam.update(gtsam.NonlinearFactorGraph(), gtsam.Values(), slots)
        return covariance


def _native_factor(gtsam: Any, row: Any, is_to_point: bool) -> Any:
    first, second = int(row["first"]), int(row["second"])
    (x, y, turn), information = row["step"].tolist(), row["information"] * row["weight"]
    gaussian = gtsam.noiseModel.Gaussian.Information
    if not is_to_point:
        noise = gaussian(information, False)
        return gtsam.BetweenFactorPose2(first, second, gtsam.Pose2(x, y, turn), noise)
    bearing, distance = math.atan2(y, x), max(math.hypot(x, y), 1e-3)
    c, s = math.cos(bearing - turn), math.sin(bearing - turn)
    by_polar = np.array([[-s * distance, c], [c * distance, s]])
    noise = gaussian(by_polar.T @ information[:2, :2] @ by_polar, False)
    return gtsam.BearingRangeFactor2D(first, second, gtsam.Rot2(bearing), distance, noise)


def _linear_factors(gtsam: Any, rows: Rows, keys: Array, variables: Rows, at: Any) -> list[Any]:
    """For factors with a third variable. `at` holds the values of `variables`."""
    local, ends = rows.copy(), ["first", "second", "third"]
    for end in ends:
        local[end] = keys.searchsorted(rows[end])
    unit, sizes = gtsam.noiseModel.Unit.Create(3), variables["size"][local["third"]].tolist()
    return [
        gtsam.LinearContainerFactor(
            gtsam.JacobianFactor(a, by[:, :3], b, by[:, 3:6], c, by[:, 6 : 6 + size], -error, unit),
            at,
        )
        for (a, b, c), size, error, by in zip(
            rows[ends].tolist(), sizes, *linearised(local, variables), strict=True
        )
    ]
