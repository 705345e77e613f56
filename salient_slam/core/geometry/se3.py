"""Rigid transforms in space as 4x4 matrices. Quaternions are (x, y, z, w), as in ROS."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.spatial.transform import Rotation

from salient_slam.core.arrays import Array, Pose, Transform
from salient_slam.core.errors import InputError

BODY_FROM_OPTICAL: Transform = np.array(
    [[0.0, 0, 1, 0], [-1, 0, 0, 0], [0, -1, 0, 0], [0, 0, 0, 1]]
)
"""REP 103: an optical frame has z forward, x right and y down."""


def from_quaternion(translation: Sequence[float], quaternion: Sequence[float]) -> Transform:
    """Build a transform; the quaternion need not be of unit length."""
    if not all(map(math.isfinite, (*translation, *quaternion))) or not any(quaternion):
        raise InputError(
            f"not a valid pose: translation {tuple(translation)}, quaternion {tuple(quaternion)}"
        )
    # Written out, because several nodes do this for each odometry message.
    length = math.hypot(*quaternion)
    x, y, z, w = (float(part) / length for part in quaternion)
    return np.array(
        [
            [1 - 2 * (y * y + z * z), 2 * (x * y - z * w), 2 * (x * z + y * w), translation[0]],
            [2 * (x * y + z * w), 1 - 2 * (x * x + z * z), 2 * (y * z - x * w), translation[1]],
            [2 * (x * z - y * w), 2 * (y * z + x * w), 1 - 2 * (x * x + y * y), translation[2]],
            [0, 0, 0, 1],
        ]
    )


def quaternion(transform: Transform) -> Array:
    """The rotation of a transform as (x, y, z, w)."""
    return np.asarray(Rotation.from_matrix(np.array(transform[:3, :3])).as_quat())


def from_planar(pose: Pose, height: float = 0.0) -> Transform:
    """Lift a planar pose into space."""
    c, s = math.cos(pose[2]), math.sin(pose[2])
    return np.array([[c, -s, 0, pose[0]], [s, c, 0, pose[1]], [0, 0, 1, height], [0, 0, 0, 1]])


def to_planar(transform: Transform) -> Pose:
    """Drop height, roll and pitch."""
    return np.array([*transform[:2, 3], math.atan2(transform[1, 0], transform[0, 0])])


def inverse(a_from_b: Transform) -> Transform:
    """`b_from_a`."""
    b_from_a = np.eye(4)
    b_from_a[:3, :3] = a_from_b[:3, :3].T
    b_from_a[:3, 3] = -a_from_b[:3, :3].T @ a_from_b[:3, 3]
    return b_from_a


def apply(a_from_b: Transform, points_in_b: Array) -> Array:
    """Express (..., 3) points in frame a."""
    return np.asarray(points_in_b @ a_from_b[:3, :3].T + a_from_b[:3, 3])


def tilt(roll: float, pitch: float) -> Array:
    """The 3x3 rotation with the rotation vector (roll, pitch, 0)."""
    angle = math.hypot(roll, pitch)
    if angle < 1e-12:
        return np.eye(3)
    x, y, c, s = roll / angle, pitch / angle, math.cos(angle), math.sin(angle)
    return np.array(
        [
            [c + x * x * (1 - c), x * y * (1 - c), y * s],
            [x * y * (1 - c), c + y * y * (1 - c), -x * s],
            [-y * s, x * s, c],
        ]
    )
