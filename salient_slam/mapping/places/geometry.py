"""Plane geometry. As complex numbers, points turn by multiplication."""

import numpy as np

from salient_slam.core.arrays import Array, Pose


def as_complex(points: Array) -> Array:
    """From (..., 2) points, or the positions of (..., 3) poses."""
    return np.asarray(points[..., 0] + 1j * points[..., 1])


def as_points(numbers: Array) -> Array:
    return np.stack([numbers.real, numbers.imag], axis=-1)


def in_map(map_from_base: Pose, points_in_base: Array) -> Array:
    """(..., k) complex points, each row of them seen from its own pose."""
    poses = map_from_base[..., None, :]
    return np.asarray(as_complex(poses) + np.exp(1j * poses[..., 2]) * points_in_base)


def in_base(map_from_base: Pose, points_in_map: Array) -> Array:
    """The inverse of `in_map`."""
    poses = map_from_base[..., None, :]
    return np.asarray((points_in_map - as_complex(poses)) * np.exp(-1j * poses[..., 2]))


def bearing_bins(points: Array, count: int) -> Array:
    """Which of `count` equal sectors around the origin each complex point lies in."""
    return np.asarray(np.round(np.angle(points) * count / (2 * np.pi)).astype(int) % count)


def nearest_by_bearing(points: Array, count: int) -> Array:
    """The range of the nearest complex point in each sector; infinite where there is none."""
    ranges = np.full(count, np.inf)
    np.minimum.at(ranges, bearing_bins(points, count), abs(points))
    return ranges


def crossings(starts: Array, ends: Array, gates: Array, margin_m: float = 0.0) -> Array:
    """(n, m): whether each move passes between the two ends of each (m, 2) gate. All complex."""
    span = gates[:, 1] - gates[:, 0]
    width_m = abs(span)
    start, end = ((points[:, None] - gates[:, 0]) * width_m / span for points in (starts, ends))
    changes_side = (start.imag > 0) != (end.imag > 0)
    share = start.imag / np.where(changes_side, start.imag - end.imag, 1)
    along_m = start.real + share * (end.real - start.real)
    return np.asarray(changes_side & (along_m > -margin_m) & (along_m < width_m + margin_m))
