"""Moments of many polygons at once."""

from dataclasses import dataclass

import numpy as np

from salient_slam.core.arrays import Array


@dataclass(frozen=True, eq=False)
class Moments:
    """The area of each polygon, its centroid, and the axes of its covariance."""

    area: Array
    centre: Array
    angle: Array
    major: Array
    minor: Array
    """Standard deviations along the axis at `angle`, and across it."""
    perimeter: Array

    def take(self, which: Array) -> "Moments":
        return Moments(*(values[which] for values in vars(self).values()))


def moments(polygons: Array) -> Moments:
    """Exact, from a fan of triangles. Each row is the complex corners of one polygon."""
    origin = polygons.sum(axis=1) / polygons.shape[1]
    a = polygons - origin[:, None]
    b = _next_corners(a)
    both, product = a + b, a.conj() * b
    twice_area = product.imag.sum(axis=1)
    shares = product.imag / np.where(twice_area == 0, 1, twice_area)[:, None]
    centre = (shares * both).sum(axis=1) / 3
    # The mean of |z|^2 is the sum of the two variances. That of z^2 is their difference, at
    # twice the angle of the major axis.
    variance_sum = (shares * (abs(both) ** 2 - product.real)).sum(axis=1) / 6 - abs(centre) ** 2
    stretch = (shares * (both * both - a * b)).sum(axis=1) / 6 - centre**2
    major, minor = (np.sqrt(np.maximum(variance_sum + s * abs(stretch), 1e-9) / 2) for s in (1, -1))
    perimeter = abs(b - a).sum(axis=1)
    return Moments(
        abs(twice_area) / 2, origin + centre, np.angle(stretch) / 2, major, minor, perimeter
    )


def areas(polygons: Array) -> Array:
    return np.asarray(abs((polygons.conj() * _next_corners(polygons)).imag.sum(axis=1)) / 2)


def _next_corners(polygons: Array) -> Array:
    return np.concatenate([polygons[:, 1:], polygons[:, :1]], axis=1)
