"""Planar surfels: points on surfaces, with normals. Both are complex numbers, x + iy."""

import cmath

import numpy as np

from salient_slam.core.arrays import Array, Pose, Rows

SURFEL = np.dtype(
    [
        ("point", "c16"),
        ("normal", "c16"),  # of unit length, towards the free side
        ("variance", "f8"),  # m^2, across the surface
        ("normal_variance", "f8"),  # rad^2
        ("span_m", "f8"),  # the length of the straight piece that gave its normal
        ("weight", "f8"),  # 0 for one that is thought to move, otherwise 1
    ]
)
# A straight piece this long is no person.
BODY_M = 0.8


def surfels_at(points: Array, normals: Array, sigma_m: float, normal_sigma: float) -> Rows:
    """All with the same uncertainty."""
    surfels = np.zeros(len(points), SURFEL)
    surfels["point"], surfels["normal"], surfels["weight"] = points, normals, 1
    surfels["variance"], surfels["normal_variance"] = sigma_m**2, normal_sigma**2
    return surfels


def transformed(surfels: Rows, pose: Pose) -> Rows:
    """A copy in the frame that `pose` is given in."""
    moved, turn = surfels.copy(), cmath.rect(1, pose[2])
    moved["point"] = turn * surfels["point"] + complex(pose[0], pose[1])
    moved["normal"] *= turn
    return moved


def as_xy(points: Array) -> Array:
    """(n, 2) from n complex numbers."""
    return np.ascontiguousarray(points).view(float).reshape(-1, 2)


def sum_by(groups: Array, values: Array, count: int = 0) -> Array:
    """`bincount` for complex values."""
    return np.bincount(groups, values.real, count) + 1j * np.bincount(groups, values.imag, count)
