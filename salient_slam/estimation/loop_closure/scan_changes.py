"""How two aligned submaps differ, and whether one place could have changed in that way.

From one day to the next furniture moves and doors open. But no opening moves along its wall, and
that is often all that tells one office from another.
"""

from dataclasses import dataclass

import numpy as np

from salient_slam.core.arrays import Array, Pose, Rows
from salient_slam.core.geometry import se2
from salient_slam.core.geometry.surfels import as_xy, transformed
from salient_slam.estimation.loop_closure.scan_submap import Submap, cells_of

RANGE_M = 7.0
# A surfel was seen through if so many scans have beams this far to both sides of it that end this
# far behind its surface. Grazing beams say nothing, nor do those that are further apart than this.
MIN_SCANS, ASIDE_M, BEHIND_M = 2, 0.03, 0.08
MIN_INCIDENCE_COSINE, MAX_BEAM_GAP_M = 0.35, 0.25
# Surfels lie on one line if they face the same way and are no further off it than this.
SAME_FACING_COSINE, IN_LINE_M = 0.9, 0.06
# A surfel is in both submaps if the other has one this near, along its surface and across it.
PARTNER_ALONG_M, PARTNER_ACROSS_M = 0.09, 0.15
# It is part of a wall if its line is filled for so many steps of this length, within this reach.
WALL_STEPS, WALL_STEP_M, WALL_REACH_M = 6, 0.15, 1.1
# An opening has moved if each submap has wall in the other's opening, and no further apart.
MAX_OPENING_SHIFT_M, MIN_OPENING_M = 2.0, 0.5
SPOT_M, POINTS_PER_SPOT = 1.0, 4
LOOSE_EVIDENCE, WALL_EVIDENCE, MOVED_OPENING_EVIDENCE = 0.05, 1.5, 3.0


@dataclass(frozen=True, eq=False)
class Changes:
    """The points of either submap that the other saw through, in the first one's frame."""

    loose: Array
    walls: Array
    has_moved_opening: bool

    @property
    def evidence_against(self) -> float:
        # A point or two at the end of a wall is often an error of the poses, hence the square.
        against = WALL_EVIDENCE * (spots(self.walls) ** 2).sum()
        against += LOOSE_EVIDENCE * spots(self.loose).sum()
        return float(against + MOVED_OPENING_EVIDENCE * self.has_moved_opening)


def changes(first: Submap, second: Submap, second_from_first: Pose) -> Changes:
    ours, theirs = first.surfels, transformed(second.surfels, se2.inverse(second_from_first))
    new = ours[_seen_through(transformed(ours, second_from_first), second)]
    gone = theirs[_seen_through(theirs, first)]
    new, gone = (
        changed[~_in_line(changed, others, PARTNER_ALONG_M, PARTNER_ACROSS_M).any(axis=1)]
        for changed, others in ((new, theirs), (gone, ours))
    )
    is_wall = np.concatenate([_is_wall(new, ours), _is_wall(gone, theirs)])
    walls = new[is_wall[: len(new)]], gone[is_wall[len(new) :]]
    is_opposite = _in_line(*walls, MAX_OPENING_SHIFT_M) & ~_in_line(*walls, MIN_OPENING_M)
    points = np.concatenate([new["point"], gone["point"]])
    return Changes(points[~is_wall], points[is_wall], bool(is_opposite.any()))


def spots(points: Array) -> Array:
    """For each square metre that holds points: 1, or less if it holds only a few."""
    counts = np.unique(as_xy(points) // SPOT_M @ (1, 1j), return_counts=True)[1]
    return np.minimum(counts / POINTS_PER_SPOT, 1)


def _seen_through(surfels: Rows, viewer: Submap) -> Array:
    passes = np.zeros(len(surfels), int)
    for origin, bearings, ranges in viewer.beams:
        rays = surfels["point"] - origin
        distances = np.maximum(np.abs(rays), ASIDE_M)
        cosines = np.abs((rays * surfels["normal"].conj()).real) / distances
        seen = np.flatnonzero((distances < RANGE_M) & (cosines > MIN_INCIDENCE_COSINE))
        distances, angles = distances[seen], np.angle(rays[seen])
        before = np.searchsorted(bearings, angles - ASIDE_M / distances) - 1
        after = np.searchsorted(bearings, angles + ASIDE_M / distances)
        around = np.array([before, before + 1, after - 1, after]) % len(bearings)
        gaps_m = (bearings[around[-1]] - bearings[around[0]]) % (2 * np.pi) * distances
        behind_m = (ranges[around].min(axis=0) - distances) * cosines[seen]
        passes[seen] += (behind_m > BEHIND_M) & (gaps_m < MAX_BEAM_GAP_M)
    # Along a corridor the beams are too sparse for that, but the floor between them is free.
    is_on_floor = viewer.free[cells_of(surfels["point"])]
    return np.asarray(is_on_floor | (passes >= min(MIN_SCANS, len(viewer.beams))))


def _is_wall(changed: Rows, own: Rows) -> Array:
    which, mates = np.nonzero(_in_line(changed, own, WALL_REACH_M))
    along_m = ((own["point"][mates] - changed["point"][which]) / changed["normal"][which]).imag
    filled = np.unique(which + 1j * (along_m // WALL_STEP_M)).real.astype(int)
    return np.bincount(filled, minlength=len(changed)) >= WALL_STEPS


def _in_line(first: Rows, second: Rows, along_m: float, across_m: float = IN_LINE_M) -> Array:
    facing = first["normal"].conj()[:, None]
    offsets = (second["point"] - first["point"][:, None]) * facing
    is_near = (np.abs(offsets.real) < across_m) & (np.abs(offsets.imag) < along_m)
    return np.asarray(is_near & ((second["normal"] * facing).real > SAME_FACING_COSINE))
