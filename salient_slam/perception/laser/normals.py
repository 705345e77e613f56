"""Thins a sweep to surfels. Each normal is fitted over as much surface as is straight."""

import numpy as np

from salient_slam.core.arrays import Array, Rows
from salient_slam.core.geometry.surfels import SURFEL
from salient_slam.perception.laser.sweep import Sweep

SPACING_M = 0.08
JUMP_SIGMAS = 4.5
# What range noise leaves out: no wall is flat, and no beam points exactly where it should.
ROUGHNESS_M, BEARING_SIGMA_RAD = 0.006, 0.0012
# Lines are tried through this many points before and after each.
WINDOWS = np.array(
    [(8, 8), (4, 4), (2, 2), (1, 1), (10, 0), (0, 10), (4, 0), (0, 4), (2, 0), (0, 2)]
)
FIT_SIGMAS = 2.5
# A line that lies closer than this to the beam is a jump in range.
MIN_INCIDENCE_COSINE = 0.035
# So is a gap that makes up this share of a line: any point is in line with a distant cluster.
MAX_GAP_SHARE = 0.72
MIN_NORMAL_SIGMA, MAX_NORMAL_SIGMA = 0.01, 0.45
# A post, a leg or an edge stands this far before its neighbour, and is taken to face the laser.
FOREGROUND_M, POST_SIGMA_M, POST_NORMAL_SIGMA = 0.25, 0.025, 0.5


def surfels_of(sweep: Sweep, sigmas_m: Array) -> Rows:
    """Points that lie on no surface are left out, unless they stand clear of all behind them."""
    if len(sweep.points) < 3:
        return np.empty(0, SURFEL)
    starts = _group_starts(sweep, sigmas_m)
    counts = np.diff(starts, append=len(sweep.points))
    points = np.add.reduceat(sweep.points, starts) / counts
    ranges = np.maximum(np.abs(points - sweep.origin), 1e-6)
    beams, noise = (points - sweep.origin) / ranges, sigmas_m[starts] ** 2 / counts
    floor = ROUGHNESS_M**2 + (BEARING_SIGMA_RAD * ranges) ** 2
    normals, normal_variances, spans_m = _fit_lines(points, beams, noise, floor)

    is_flat = normal_variances < MAX_NORMAL_SIGMA**2
    # Next to a silent beam it is unknown whether the surface goes on.
    steps = np.diff(ranges, prepend=ranges[0], append=ranges[-1])
    is_post = ~is_flat & (steps[:-1] < SPACING_M) & (steps[1:] > -SPACING_M)
    is_post &= np.maximum(-steps[:-1], steps[1:]) > FOREGROUND_M
    normals = np.where(is_flat, normals, beams)
    cosines = (normals / beams).real
    surfels = np.empty(len(points), SURFEL)
    surfels["point"], surfels["normal"] = points, np.where(cosines > 0, -normals, normals)
    surfels["variance"] = noise * cosines**2 + floor + is_post * POST_SIGMA_M**2
    surfels["normal_variance"] = np.where(is_flat, normal_variances, POST_NORMAL_SIGMA**2)
    surfels["span_m"], surfels["weight"] = spans_m * is_flat, 1
    return surfels.compress(is_flat | is_post)


def _group_starts(sweep: Sweep, sigmas_m: Array) -> Array:
    """Spacing is measured across the beams, where range noise does not count as length."""
    across_m = np.diff(sweep.beams) * sweep.beam_spacing_rad * sweep.ranges[1:]
    is_jump = np.abs(np.diff(sweep.ranges)) > np.maximum(JUMP_SIGMAS * sigmas_m[1:], SPACING_M / 2)
    groups = np.cumsum(across_m) // SPACING_M
    return np.flatnonzero(np.append(True, is_jump | (np.diff(groups, prepend=0) > 0)))


def _fit_lines(points: Array, beams: Array, noise: Array, floor: Array) -> tuple[Array, ...]:
    """For each point, the window that fits within the noise and gives the surest normal.

    Range noise stretches the scatter along the beams. That is taken off, or it would turn normals.
    """
    count = len(points)
    terms = np.array(
        [points, points**2, noise * beams**2, np.abs(points) ** 2 + 1j * (noise + 2 * floor)]
    )
    totals = np.zeros((4, count + 1), complex)
    np.cumsum(terms, axis=1, out=totals[:, 1:])
    first = np.maximum(np.arange(count) - WINDOWS[:, :1], 0)
    end = np.minimum(np.arange(count) + WINDOWS[:, 1:] + 1, count)
    sizes = end - first
    centres, squares, noise_shape, plain = (totals.take(end, 1) - totals.take(first, 1)) / sizes
    shape = squares - centres**2
    spread = plain.real - np.abs(centres) ** 2
    along_squared = shape - noise_shape * (1 - 1 / sizes)
    along_squared /= np.abs(along_squared) + 1e-12
    elongation = (shape * along_squared.conj()).real
    across, along = (spread - elongation) / 2, np.maximum((spread + elongation) / 2, 1e-12)
    expected = (plain.imag - (noise_shape * along_squared.conj()).real) / 2

    freedom = np.maximum(sizes - 2, 0)
    fits = sizes * across < expected * (freedom + FIT_SIGMAS * np.sqrt(2 * freedom))
    own = points - centres
    own_across = (np.abs(own) ** 2 - (own**2 * along_squared.conj()).real) / 2
    fits &= (freedom > 0) & (own_across < FIT_SIGMAS**2 * expected)
    fits &= (1 - (beams**2 * along_squared.conj()).real) / 2 > MIN_INCIDENCE_COSINE**2
    gaps = np.abs(np.diff(points, prepend=points[0], append=points[-1]))
    own_gaps = np.maximum(gaps[:-1] * (WINDOWS[:, :1] > 0), gaps[1:] * (WINDOWS[:, 1:] > 0))
    fits &= own_gaps < MAX_GAP_SHARE * np.abs(points.take(end - 1) - points.take(first))
    variances = np.where(fits, expected / (sizes * along), np.inf)
    best = variances.argmin(axis=0), np.arange(count)
    return (
        1j * np.sqrt(along_squared[best]),
        variances[best] + MIN_NORMAL_SIGMA**2,
        np.sqrt(12 * along[best]),
    )
