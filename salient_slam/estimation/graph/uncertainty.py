"""The covariance of the live pose: the graph's marginal, and what the filter has added since."""

import numpy as np

from salient_slam.core.arrays import Array, Pose
from salient_slam.core.geometry import se2
from salient_slam.estimation.filter.ekf import Ekf
from salient_slam.estimation.graph.keyframes import KeyframeGraph

# Errors of the calibration add up along a path, while the steps' own covariances do not hold them.
DRIFT_INFLATION = 9.0


class PoseUncertainty:
    def __init__(self, keyframes: KeyframeGraph, ekf: Ekf, is_new_map: bool) -> None:
        self._keyframes, self._ekf, self._is_new_map = keyframes, ekf, is_new_map
        # At one keyframe: its pose, the graph's covariance, and the filter's.
        self._marginal: tuple[Pose, Array, Array] | None = None
        self._variance_sum, self._variance_count = 0.0, 0
        self.filter_is_exact = True
        """Until the filter lets go of a landmark or is corrected, it knows all the graph does."""

    def forget(self) -> None:
        self._marginal = None

    @property
    def mean_variance(self) -> float:
        """Of the positions that were noted since `clear_mean`."""
        return self._variance_sum / max(self._variance_count, 1)

    def note_position(self, pose: Pose, by_filter: Array) -> None:
        self._variance_sum += float(self.in_map(pose, by_filter)[:2, :2].trace())
        self._variance_count += 1

    def clear_mean(self) -> None:
        self._variance_sum, self._variance_count = 0.0, 0

    def refresh(self) -> float:
        """Update the solver. Returns how far the filter is from it, in m and rad."""
        keyframes, key = self._keyframes, self._keyframes.settled
        if key not in keyframes.filter_covariances or not keyframes.is_connected(key):
            return 0.0
        if (covariance := keyframes.graph.marginal(key)) is None:
            return 0.0
        pose = keyframes.on_path(np.array([key]))[0]
        reach = (pose - keyframes.graph.poses[0]) * (1, 1, 0)
        covariance = covariance + keyframes.calibration.held_scale_variance * np.outer(reach, reach)
        gap = keyframes.graph.poses[key] - pose
        gap[2] = se2.wrap(gap[2])
        # It is the filter's pose that is published, so it must be within reach of the graph's.
        nees = gap @ np.linalg.solve(covariance, gap)
        covariance = covariance + max(1 - len(gap) / max(nees, 1), 0) * np.outer(gap, gap)
        self._marginal = pose, covariance, keyframes.filter_covariances[key]
        return float(np.linalg.norm(gap))

    def published(self, pose: Pose, by_filter: Array) -> Array:
        """Scaled by the variance factor, and with the error of the sensors' unit of length.

        A saved map is the frame of reference, so its size is right by definition.
        """
        covariance = self._ekf.variance_factor.value * self.in_map(pose, by_filter)
        poses = self._keyframes.graph.poses
        if not self._is_new_map or not len(poses):
            return covariance
        stretch = self._ekf.sensors.scale_sigma * (pose - poses[0]) * (1, 1, 0)
        return np.asarray(covariance + np.outer(stretch, stretch))

    def in_map(self, pose: Pose, by_filter: Array) -> Array:
        """Given the filter's covariance, which after a correction is relative to the map."""
        if self._marginal is None or self.filter_is_exact:
            return by_filter
        lever = _lever(self._marginal[0], pose)
        return np.asarray(lever @ self._marginal[1] @ lever.T + self._growth(pose, by_filter))

    def since(self, earlier: float, pose: Pose, by_filter: Array) -> Array:
        """Given the pose at an earlier stamp. It follows the shortest way through the graph."""
        keyframes = self._keyframes
        if self._marginal is None:
            return by_filter
        way, length_m = keyframes.graph.shortest_path(
            keyframes.settled, keyframes.keyframe_at(earlier)
        )
        if length_m == np.inf:
            return self.in_map(pose, by_filter)
        drift = DRIFT_INFLATION * keyframes.graph.drift(way, pose[:2])
        return np.asarray(drift + self._growth(pose, by_filter) + np.diag([1e-4, 1e-4, 1e-5]))

    def _growth(self, pose: Pose, by_filter: Array) -> Array:
        assert self._marginal is not None
        lever = _lever(self._marginal[0], pose)
        variances, axes = np.linalg.eigh(by_filter - lever @ self._marginal[2] @ lever.T)
        return np.asarray(axes * np.maximum(variances, 0) @ axes.T)


def _lever(pivot: Pose, pose: Pose) -> Array:
    """How a small error of one pose shows in another that is rigidly tied to it."""
    return np.array([[1, 0, pivot[1] - pose[1]], [0, 1, pose[0] - pivot[0]], [0, 0, 1]])
