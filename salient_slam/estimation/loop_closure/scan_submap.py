"""A few metres of scans merged in one frame: their surfels, their free space and a descriptor."""

from collections.abc import Sequence
from functools import cached_property

import cv2
import numpy as np

from salient_slam.core.arrays import Array, Pose, Rows
from salient_slam.core.geometry.scan_matching import Surfaces
from salient_slam.core.geometry.surfels import as_xy, sum_by, surfels_at

RADIUS_M, CELL_M = 14.0, 0.1
HALF_CELLS = 180
"""From the origin to the edge of the grids, which leaves room to slide another submap over them."""
WIDTH = 2 * HALF_CELLS
SECTORS = 8
# Of a merged surfel. Mostly the error of the poses that the scans were placed by.
SIGMA_M, NORMAL_SIGMA = 0.02, 0.05
# Between echoes further apart than this, nothing is known to be free.
MAX_BEAM_GAP_RAD = 0.2
# Space counts as free only this many cells from its border and from any surfel.
CLEARANCE_CELLS = 2
# What was hit no more often than this, in space that other scans saw through, was passing by.
PASSING_HITS = 2

HEADING_BINS = 120
DESCRIPTOR_RADIUS_M, DESCRIPTOR_SPACING_M, DESCRIPTOR_POINTS = 7.0, 0.4, 130
DISTANCES_M = np.array([0.6, 1.0, 1.4, 1.8, 2.2, 2.6, 3.1, 3.7, 4.5, 5.5, 7.0, 9.0])
DESCRIPTOR_SIZE = (len(DISTANCES_M) + 1) * 3 * 5


class Submap:
    def __init__(self, scans: Sequence[Rows], poses: Pose) -> None:
        """`poses` are those of the scans' frames, in the submap's."""
        self.poses = poses
        lengths = [len(scan) for scan in scans]
        table = np.concatenate([scan.view(np.complex64) for scan in scans]).astype(complex)
        places = poses[:, 0] + 1j * poses[:, 1]
        origins, turns = (np.repeat(one, lengths) for one in (places, np.exp(1j * poses[:, 2])))
        rays, normals = turns * table[::2], turns * table[1::2]
        self._rays = rays, places, np.cumsum(lengths)[:-1]
        self._seen = _seen_space(rays, origins, lengths)
        is_near = np.abs(points := origins + rays) < RADIUS_M
        points, normals, hits = _merged(points[is_near], normals[is_near], CELL_M)
        is_kept = (hits > PASSING_HITS) | (self._seen.take(cells_of(points)) == 0)
        self.surfels = surfels_at(points[is_kept], normals[is_kept], SIGMA_M, NORMAL_SIGMA)

    @cached_property
    def surfaces(self) -> Surfaces:
        return Surfaces(self.surfels)

    @cached_property
    def free(self) -> Array:
        """A flat grid, to be indexed by `cells_of`."""
        clear = np.ones(WIDTH * WIDTH, np.uint8)
        clear[cells_of(self.surfels["point"])] = 0
        return np.asarray(_eroded(clear) & self._seen).astype(bool)

    @cached_property
    def beams(self) -> list[tuple[complex, Array, Array]]:
        """Each scan's origin, and the bearings and ranges of its echoes in order of bearing."""
        rays, origins, starts = self._rays
        fans = (fan[np.argsort(np.angle(fan))] for fan in np.split(rays, starts))
        pairs = zip(origins.tolist(), fans, strict=True)
        return [(origin, np.angle(fan), np.abs(fan)) for origin, fan in pairs if len(fan)]

    @cached_property
    def heading_histogram(self) -> Array:
        """The Fourier transform of the histogram of the normals' directions."""
        bins = sectors_of(self.surfels["normal"], HEADING_BINS)
        return np.fft.rfft(np.sqrt(np.bincount(bins, minlength=HEADING_BINS)))

    def thinned(self, spacing_m: float, radius_m: float = RADIUS_M, centre: complex = 0j) -> Rows:
        near = self.surfels.compress(np.abs(self.surfels["point"] - centre) < radius_m)
        points, normals, _ = _merged(near["point"], near["normal"], spacing_m)
        return surfels_at(points, normals, SIGMA_M, NORMAL_SIGMA)

    def descriptor(self) -> Array:
        """A histogram of point pair features, which no rotation changes. It has unit length."""
        centre = complex(*self.poses[len(self.poses) // 2, :2])
        surfels = self.thinned(DESCRIPTOR_SPACING_M, DESCRIPTOR_RADIUS_M, centre)
        surfels = surfels[:: len(surfels) // DESCRIPTOR_POINTS + 1]
        facing = surfels["normal"].conj()[:, None]
        chords = (surfels["point"] - surfels["point"][:, None]) * facing
        distances = np.abs(chords)
        alike = np.searchsorted((-0.7, 0.7), (surfels["normal"] * facing).real)
        ahead = np.searchsorted((-0.15, 0.15, 0.6, 0.92), chords.real / (distances + 1e-9))
        bins = (np.searchsorted(DISTANCES_M, distances) * 3 + alike) * 5 + ahead
        counts = np.bincount(bins.ravel(), minlength=DESCRIPTOR_SIZE)
        return np.asarray(np.sqrt(counts / max(counts.sum(), 1)))


def cells_of(points: Array) -> Array:
    """Indices into a submap's flat grids. Points beyond them get a cell on the border."""
    return np.asarray(_columns_and_rows(points) @ np.array([1, WIDTH], np.int32))


def sectors_of(normals: Array, count: int = SECTORS) -> Array:
    return np.asarray(np.rint(np.angle(normals) * (count / (2 * np.pi))).astype(np.int32) % count)


def _columns_and_rows(points: Array) -> Array:
    cells = np.rint(as_xy(points) / CELL_M) + HALF_CELLS
    return np.asarray(np.clip(cells, 0, WIDTH - 1).astype(np.int32))


def _merged(points: Array, normals: Array, cell_m: float) -> tuple[Array, Array, Array]:
    """The mean point and normal, and the count, of each cell and direction."""
    keys = cells_of(points * (CELL_M / cell_m)) * SECTORS + sectors_of(normals)
    _, groups, counts = np.unique(keys, return_inverse=True, return_counts=True)
    normals = sum_by(groups, normals)
    return sum_by(groups, points) / counts, normals / np.maximum(np.abs(normals), 1e-9), counts


def _seen_space(rays: Array, origins: Array, lengths: Sequence[int]) -> Array:
    """The union of the scans' polygons, less its border. Rays are in the order of the beams."""
    rays = rays * np.minimum(1, RADIUS_M / np.maximum(np.abs(rays), 1e-9))
    is_gap = np.abs(np.angle(rays[1:] * rays[:-1].conj())) > MAX_BEAM_GAP_RAD
    is_gap[np.cumsum(lengths)[:-1] - 1] = True
    starts = np.append(0, np.flatnonzero(is_gap) + 1)
    corners = _columns_and_rows(np.insert(origins + rays, starts, origins[starts]))
    seen = np.zeros((WIDTH, WIDTH), np.uint8)
    for fan in np.split(corners, (starts + np.arange(len(starts)))[1:]):
        if len(fan) > 3:
            cv2.fillPoly(seen, [fan], (1,))
    return _eroded(seen)


def _eroded(grid: Array) -> Array:
    kernel = np.ones((2 * CLEARANCE_CELLS + 1,) * 2, np.uint8)
    return np.asarray(cv2.erode(grid.reshape(WIDTH, WIDTH), kernel)).ravel()
