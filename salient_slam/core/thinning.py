"""Subsampling of poses, so that a map grows with the area covered and not with time."""

import math

import numpy as np

from salient_slam.core.arrays import Array, Pose
from salient_slam.core.geometry import se2
from salient_slam.core.geometry.track import Track

# A thinned track has a pose this often, and stays this near the full one (m, m, rad).
PERIOD_S = 0.4
TOLERANCE = np.array([0.003, 0.003, 0.002])


def viewpoint_ranks(poses: Pose, cell_m: float, sectors: int) -> tuple[Array, Array]:
    """For each pose: how many before it share its viewpoint, and the index of the first that does.

    A viewpoint is a square of positions, and one of so many sectors of headings.
    """
    cells = np.rint(poses / (cell_m, cell_m, math.tau / sectors))
    cells[:, 2] %= sectors
    order = np.lexsort(cells.T)
    is_first = np.diff(cells[order], axis=0, prepend=np.nan).any(axis=1)
    starts = np.flatnonzero(is_first)[np.cumsum(is_first) - 1]
    ranks, firsts = np.empty((2, len(poses)), int)
    ranks[order], firsts[order] = np.arange(len(poses)) - starts, order[starts]
    return ranks, firsts


def thinned(track: Track, must_stay: Array) -> Track:
    """Drop the poses that interpolation reproduces. Those at the ends of a gap stay."""
    stamps, poses = track.stamps, track.poses
    stays = must_stay | (np.diff(stamps // PERIOD_S, prepend=np.nan) != 0)
    is_long = np.diff(stamps, prepend=-np.inf, append=np.inf) > PERIOD_S / 2
    stays |= is_long[:-1] | is_long[1:]
    while not stays.all():
        errors = se2.between(Track(stamps[stays], poses[stays]).at(stamps), poses)
        excess, spans = (abs(errors) / TOLERANCE).max(axis=1), np.cumsum(stays) - 1
        worst = np.maximum.reduceat(excess, np.flatnonzero(stays))[spans]
        if not (needed := (excess > 1) & (excess == worst) & ~stays).any():
            break
        stays |= needed
    return Track(stamps[stays], poses[stays])
