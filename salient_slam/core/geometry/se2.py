"""Planar poses as (x, y, heading) arrays. Functions without a Jacobian also take stacks."""

import math
from typing import Any, TypeVar

import numpy as np

from salient_slam.core.arrays import Array, Pose

Angle = TypeVar("Angle", float, Array)


def wrap(angle: Angle) -> Angle:
    """Bring angles into [-pi, pi)."""
    return (angle + math.pi) % math.tau - math.pi


def rotation(angle: float) -> Array:
    """The 2x2 matrix that turns vectors anticlockwise by `angle`."""
    c, s = math.cos(angle), math.sin(angle)
    return np.array([[c, -s], [s, c]])


def compose(a_from_b: Pose, b_from_c: Pose) -> Pose:
    """Chain two poses into `a_from_c`."""
    ax, ay, heading = _columns(a_from_b)
    bx, by, turn = _columns(b_from_c)
    c, s = _cos_sin(heading)
    return np.array([ax + c * bx - s * by, ay + s * bx + c * by, wrap(heading + turn)]).T


def between(a_from_b: Pose, a_from_c: Pose) -> Pose:
    """The second pose as seen from the first: `b_from_c`."""
    dx, dy, turn = _columns(a_from_c - a_from_b)
    c, s = _cos_sin(_columns(a_from_b)[2])
    return np.array([c * dx + s * dy, c * dy - s * dx, wrap(turn)]).T


def inverse(a_from_b: Pose) -> Pose:
    """`b_from_a`."""
    return between(a_from_b, np.zeros(3))


def compose_jacobians(a_from_b: Pose, b_from_c: Pose) -> tuple[Array, Array]:
    """Derivatives of `compose` by its first and by its second argument."""
    x, y, heading = float(b_from_c[0]), float(b_from_c[1]), float(a_from_b[2])
    c, s = math.cos(heading), math.sin(heading)
    by_first = np.array([1.0, 0.0, -s * x - c * y, 0.0, 1.0, c * x - s * y, 0.0, 0.0, 1.0])
    by_second = np.array([c, -s, 0.0, s, c, 0.0, 0.0, 0.0, 1.0])
    return by_first.reshape(3, 3), by_second.reshape(3, 3)


def apply(a_from_b: Pose, points_in_b: Array) -> Array:
    """Express (..., 2) or (..., 3) points in frame a. Heights pass through."""
    points = np.array(points_in_b, float)
    points[..., :2] = points[..., :2] @ rotation(a_from_b[2]).T + a_from_b[:2]
    return points


def align(moving: Array, fixed: Array) -> Pose:
    """The rigid motion `fixed_from_moving` that best lays paired (n, 2) points on each other."""
    moving_mean, fixed_mean = moving.mean(axis=0), fixed.mean(axis=0)
    cross = (moving - moving_mean).T @ (fixed - fixed_mean)
    angle = math.atan2(cross[0, 1] - cross[1, 0], cross[0, 0] + cross[1, 1])
    return np.array([*(fixed_mean - rotation(angle) @ moving_mean), angle])


def _columns(poses: Pose) -> Any:
    """One pose gives plain floats, on which arithmetic is several times as fast."""
    return poses.tolist() if poses.ndim == 1 else poses.T


def _cos_sin(angle: Any) -> Any:
    if isinstance(angle, float) and math.isfinite(angle):
        return math.cos(angle), math.sin(angle)
    return np.cos(angle), np.sin(angle)
