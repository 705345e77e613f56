"""The measurement model of a point seen at a range and a bearing."""

import math
from dataclasses import dataclass

import numpy as np

from salient_slam.core.arrays import Array, Pose
from salient_slam.core.geometry import se2


@dataclass(frozen=True, eq=False)
class RangeBearing:
    """A sighting of a point landmark (x, y)."""

    base_from_sensor: Pose
    range_m: float
    bearing: float
    noise: Array

    def compare(self, pose: Pose, landmark: Array) -> tuple[Array, Array, Array]:
        sensor = se2.compose(pose, self.base_from_sensor)
        dx, dy = landmark - sensor[:2]
        distance = max(math.hypot(dx, dy), 1e-6)
        bearing = math.atan2(dy, dx) - sensor[2]
        by_landmark = np.array([[dx, dy], [-dy / distance, dx / distance]]) / distance
        by_sensor = np.column_stack([-by_landmark, [0, -1]])
        by_pose = by_sensor @ se2.compose_jacobians(pose, self.base_from_sensor)[0]
        residual = np.array([self.range_m - distance, se2.wrap(self.bearing - bearing)])
        return residual, by_pose, by_landmark

    def locate(self, pose: Pose) -> tuple[Array, Array, Array]:
        """The point that was seen, its Jacobian by the pose, and its covariance given the pose."""
        along_ray = se2.compose(self.base_from_sensor, np.array([0, 0, self.bearing]))
        in_base = se2.compose(along_ray, np.array([self.range_m, 0, 0]))
        point = se2.compose(pose, in_base)
        by_measurement = se2.rotation(point[2]) * (1, self.range_m)
        by_pose = se2.compose_jacobians(pose, in_base)[0][:2]
        return point[:2], by_pose, by_measurement @ self.noise @ by_measurement.T
