"""Lay one submap on another with no guess: correlative matching, ICP and a free-space check."""

import cmath
import math
from dataclasses import dataclass

import cv2
import numpy as np

from salient_slam.core.arrays import Array, Pose, Rows
from salient_slam.core.geometry import se2
from salient_slam.core.geometry.scan_matching import Alignment
from salient_slam.core.geometry.surfels import transformed
from salient_slam.estimation.loop_closure.scan_changes import changes, spots
from salient_slam.estimation.loop_closure.scan_submap import (
    CELL_M,
    HALF_CELLS,
    HEADING_BINS,
    SECTORS,
    WIDTH,
    Submap,
    cells_of,
    sectors_of,
)

QUERY_RADIUS_M, SEARCH_SPACING_M, ICP_SPACING_M, MAX_SEARCH_POINTS = 10.0, 0.35, 0.18, 200
# The query's origin is tried this far from the target's path, at every second cell.
PATH_REACH_M = 2.0
MAX_HEADINGS, MIN_HEADING_SHARE = 4, 0.5
# The score of a point in the cell of a surfel that faces its way, further off, and in free space.
HIT_SCORES, FREE_SCORE = ((2.3, 2), (1.5, 4), (0.5, 5)), -6
# Peaks closer than this are one. One below this share of its heading's best is no rival.
SAME_PEAK_M, RIVAL_SHARE, MAX_PEAKS = 0.6, 0.8, 3
MIN_SCORE_SHARE = 0.25
# Surfels in the other's free space, for each inlier. People and doors account for some.
MAX_CONFLICT_SHARE = 0.1
# Furniture may have been moved since, which accounts for this many more.
MAX_LOOSE_SHARE = 0.2
MIN_OVERLAP_M = 6.0
SURFACE_EVIDENCE, SURFACE_REACH_M, IN_LINE_M = 0.3, 3.0, 0.08
CONFLICT_EVIDENCE = 1.5


@dataclass(frozen=True, eq=False)
class SubmapMatch:
    alignment: Alignment
    inliers: Rows
    conflicts: Array
    """The points of either that lie in the other's free space. Both are in the query's frame."""
    evidence_against: float
    has_moved_opening: bool = False

    def evidence(self) -> Array:
        """Of each inlier. A surface counts the same whether it is a door's jamb or 6 m of wall,
        because long walls are in every corridor. Spots in conflict lower it all.
        """
        points, facing = self.inliers["point"], self.inliers["normal"].conj()[:, None]
        offsets = (points - points[:, None]) * facing
        is_in_line = (np.abs(offsets.real) < IN_LINE_M) & (np.abs(offsets.imag) < SURFACE_REACH_M)
        is_in_line &= (self.inliers["normal"] * facing).real > 0.8
        values = SURFACE_EVIDENCE / np.maximum(is_in_line.sum(axis=1), 2)
        return np.asarray(values * math.exp(-self.evidence_against / values.sum()))


class Query:
    """The newest submap, prepared to be matched to several others."""

    def __init__(self, submap: Submap, allows_changes: bool = False) -> None:
        """It `allows_changes` if the others may be of another day."""
        self.submap, self._allows_changes = submap, allows_changes
        self._fine = submap.thinned(ICP_SPACING_M, QUERY_RADIUS_M)
        coarse = submap.thinned(SEARCH_SPACING_M, QUERY_RADIUS_M)
        self._coarse = coarse[:: len(coarse) // MAX_SEARCH_POINTS + 1]
        # A corridor's two walls fit anywhere along it, so the few surfels across it count more.
        normals = self._coarse["normal"]
        parallel = (np.abs((normals[:, None] * normals.conj()).real) > 0.9).sum(axis=1)
        weights = 1 / np.sqrt(np.maximum(parallel, len(normals) / 10))
        self._weights = (weights / max(weights.sum(), 1e-9)).astype(np.float32)

    def search(self, target: Submap, heading: float, turn_reach: float) -> list[SubmapMatch]:
        """The query's conclusive fits in the target, within a turn of a heading."""
        headings = self._headings(target, heading, turn_reach)
        if not len(headings) or not len(self._coarse) or not len(target.surfels):
            return []
        field, places = _score_field(target), _places(target)
        starts, guesses = cells_of(places) - cells_of(np.zeros(1, complex)), []
        for angle in headings.tolist():
            turn = cmath.rect(1, angle)
            cells = cells_of(turn * self._coarse["point"])
            cells += WIDTH * WIDTH * sectors_of(turn * self._coarse["normal"])
            scores = self._weights @ field.take(cells[:, None] + starts, mode="clip")
            guesses += [np.array([at.real, at.imag, angle]) for at in _peaks(scores, places)]
        found = (self.verify(target, guess) for guess in guesses)
        return [match for match in found if match and match.alignment.is_conclusive]

    def verify(self, target: Submap, guess: Pose) -> SubmapMatch | None:
        """The match near a guess, if little contradicts it. It may leave a direction open."""
        if not len(target.surfels) or not (fit := target.surfaces.align(self._fine, guess)):
            return None
        if not fit.is_constrained:
            fit = target.surfaces.opened(self._fine, fit, guess)
        if (count := int(fit.inliers.sum())) * ICP_SPACING_M < MIN_OVERLAP_M:
            return None
        ours = self._fine["point"][target.free[cells_of(fit.points)]]
        theirs = transformed(target.surfels, se2.inverse(fit.pose))["point"]
        theirs = theirs[self.submap.free[cells_of(theirs)]]
        conflicts = np.concatenate([ours, ours, theirs])  # Theirs lie twice as densely.
        most, inliers = MAX_CONFLICT_SHARE * 4 * count, self._fine.compress(fit.inliers)
        if len(conflicts) > most + self._allows_changes * MAX_LOOSE_SHARE * 4 * count:
            return None
        if not self._allows_changes:
            return SubmapMatch(fit, inliers, conflicts, CONFLICT_EVIDENCE * spots(conflicts).sum())
        found = changes(self.submap, target, fit.pose)
        if len(found.walls) > most:
            return None
        return SubmapMatch(
            fit, inliers, found.walls, found.evidence_against, found.has_moved_opening
        )

    def _headings(self, target: Submap, heading: float, turn_reach: float) -> Array:
        """The turns at which the histograms of the normals correlate best."""
        spectrum = target.heading_histogram * self.submap.heading_histogram.conj()
        spectrum[0] = 0
        scores = np.fft.irfft(spectrum * np.exp(-((np.arange(len(spectrum)) / 30) ** 2)))
        before, after = np.roll(scores, 1), np.roll(scores, -1)
        peaks = np.flatnonzero((scores > before) & (scores >= after))
        shifts = (after - before)[peaks] / (2 * (2 * scores - before - after)[peaks])
        angles, heights = se2.wrap((peaks + shifts) * math.tau / HEADING_BINS), scores[peaks]
        is_kept = np.abs(se2.wrap(angles - heading)) <= turn_reach
        is_kept &= heights > MIN_HEADING_SHARE * heights[is_kept].max(initial=0)
        return np.asarray(angles[is_kept][np.argsort(-heights[is_kept])[:MAX_HEADINGS]])


def _score_field(target: Submap) -> Array:
    """A flat grid for each sector of a normal's direction."""
    field = np.tile(target.free * np.int8(FREE_SCORE), SECTORS)
    normals, cells = target.surfels["normal"], cells_of(target.surfels["point"])
    turns = np.exp(0.8j * np.pi / SECTORS * np.array([[-1], [1]]))
    cells = (cells + WIDTH * WIDTH * sectors_of(turns * normals)).reshape(-1, 1)
    x, y = np.mgrid[-2:3, -2:3]
    for reach, score in HIT_SCORES:
        field[cells + (x + WIDTH * y)[np.hypot(x, y) < reach]] = score
    return field


def _places(target: Submap) -> Array:
    """Where a robot could stand near the target's path."""
    step, near = 2 * CELL_M, np.zeros((HALF_CELLS, HALF_CELLS), np.uint8)
    path = np.rint(target.poses[:, :2] / step + HALF_CELLS // 2).astype(np.int32)
    cv2.polylines(near, [np.vstack([path, path[-1:]])], False, (1,), round(2 * PATH_REACH_M / step))
    # A laser that looks ahead has not seen all the floor that it drove on.
    floor = cv2.dilate(
        target.free.reshape(WIDTH, WIDTH)[::2, ::2].astype(np.uint8), np.ones((3, 3))
    )
    cv2.polylines(floor, [np.vstack([path, path[-1:]])], False, (1,), 5)
    rows, columns = np.nonzero(np.logical_and(near, floor))
    return np.asarray((columns + 1j * rows - (1 + 1j) * (HALF_CELLS // 2)) * step)


def _peaks(scores: Array, places: Array) -> list[complex]:
    least = max(MIN_SCORE_SHARE * HIT_SCORES[-1][1], RIVAL_SHARE * scores.max(initial=0))
    found: list[complex] = []
    while len(found) < MAX_PEAKS and scores.max(initial=0) >= least:
        found.append(places[scores.argmax()])
        scores[np.abs(places - found[-1]) < SAME_PEAK_M] = 0
    return found
