"""The straight pieces of a sweep: runs of surfels, split wherever two lines fit better than one."""

import cmath
import math
from itertools import pairwise

import numpy as np

from salient_slam.core.arrays import Array, Rows
from salient_slam.core.observations.laser import WALL_ROW

BREAK_M, BREAK_SHARE, BREAK_COSINE = 0.2, 0.08, 0.8
# A split must lower the sum of squared errors, in sigmas, by this much.
SPLIT_GAIN = 20.0
MAX_MEAN_SQUARE = 3.0
MIN_WALL_M, MIN_WALL_SURFELS = 1.0, 7
MAX_WALLS = 6


def walls_of(surfels: Rows, origin: complex) -> Rows:
    """The longest ones. `surfels` are in the order of the beams."""
    points, normals = surfels["point"], surfels["normal"]
    is_break = np.abs(np.diff(points)) > BREAK_M + BREAK_SHARE * np.abs(points[1:] - origin)
    is_break |= (normals[1:] * normals[:-1].conj()).real < BREAK_COSINE
    runs = list(pairwise([0, *(np.flatnonzero(is_break) + 1).tolist(), len(points)]))
    moments = np.zeros((4, len(points) + 1), complex)
    terms = np.array([np.ones(len(points)), points, points**2, np.abs(points) ** 2])
    np.cumsum(terms / surfels["variance"], axis=1, out=moments[:, 1:])
    found = []
    while runs:
        first, end = runs.pop()
        if end - first < MIN_WALL_SURFELS or abs(points[end - 1] - points[first]) < MIN_WALL_M:
            continue
        heads = _squared_errors(moments[:, first + 1 : end + 1] - moments[:, first, None])
        split = heads[:-1] + _squared_errors(moments[:, end, None] - moments[:, first + 1 : end])
        mean_square = heads[-1] / (end - first - 2)
        if heads[-1] - split.min() > SPLIT_GAIN or mean_square > MAX_MEAN_SQUARE:
            middle = first + 1 + int(split.argmin())
            runs += [(first, middle), (middle, end)]
        else:
            sums = moments[:, end] - moments[:, first]
            found.append(_wall(sums, points[[first, end - 1]], origin))
    rows = np.array(found, WALL_ROW)
    return rows[np.argsort(-rows["length"], kind="stable")[:MAX_WALLS]]


def _squared_errors(sums: Array) -> Array:
    """Of the best line through each column's points."""
    weight, first, second, plain = sums
    spread = plain.real - np.abs(first) ** 2 / weight.real
    return np.asarray((spread - np.abs(second - first**2 / weight)) / 2)


def _wall(sums: Array, ends: Array, origin: complex) -> tuple[object, float, float, float, float]:
    weight, centre = sums[0].real, sums[1] / sums[0]
    shape = sums[2] - weight * centre**2
    along = cmath.exp(0.5j * cmath.phase(shape))
    along *= math.copysign(1, ((origin - centre) / along).imag)
    reach = ((ends - centre) / along).real
    middle, angle_variance = centre + along * reach.mean(), 1 / abs(shape)
    sigma = math.sqrt(1 / weight + reach.mean() ** 2 * angle_variance)
    length = abs(reach[1] - reach[0])
    return (middle.real, middle.imag), cmath.phase(along), length, sigma, math.sqrt(angle_variance)
