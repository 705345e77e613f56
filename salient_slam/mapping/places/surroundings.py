"""The scans of the last few metres, laid together: what stands still around the robot."""

import numpy as np

from salient_slam.core.arrays import Array
from salient_slam.core.geometry import se2
from salient_slam.core.geometry.track import Track
from salient_slam.core.records import Scan
from salient_slam.mapping.grid import beams as grid_beams
from salient_slam.mapping.places import anchors, geometry

RANGE_M = 4.0
# A scan is kept after this much travel or turning.
KEEP_AFTER_M = 0.1
KEEP_AFTER_RAD = 0.3
# Odometry stays true over this much travel, so the scans agree even before a loop is closed.
LENGTH_M = 3.0
MAX_SCANS = 60
SECTORS = 180
CELL_M = 0.04
# A beam that ends this near a point has met it, and one that goes further has passed through.
SAME_SURFACE_M = 0.15

_SCAN_ROW = np.dtype(
    [
        *anchors.ANCHOR,
        ("driven_m", "f8"),
        ("laser", "c16"),  # its place on the base
        ("free_m", "f8", (SECTORS,)),  # from the laser; NaN where it did not look
        ("hits", "O"),  # complex, in the base frame
        ("far", "O"),  # likewise, where beams left the range that is kept
    ]
)


class Surroundings:
    """A laser that looks ahead sees a doorway's jambs before the robot is between them."""

    def __init__(self) -> None:
        self.scans = np.empty(0, _SCAN_ROW)

    def add(self, scan: Scan, track: Track) -> bool:
        """Take a `compact` scan that the track covers. Returns whether it was worth keeping."""
        pose, driven_m = track.at(scan.stamp), 0.0
        if len(self.scans):
            last = self.scans[-1]
            ahead, left, turn = se2.between(last["pose"], pose)
            step_m = np.hypot(ahead, left)
            if scan.stamp <= last["stamp"] or (
                step_m < KEEP_AFTER_M and abs(turn) < KEEP_AFTER_RAD
            ):
                return False
            driven_m = last["driven_m"] + step_m

        beams = grid_beams.trace(scan, track, RANGE_M, RANGE_M)
        ends = geometry.in_base(pose, geometry.as_complex(beams.ends))
        laser = complex(*scan.mount.base_from_sensor[:2, 3])
        free_m = geometry.nearest_by_bearing(ends - laser, SECTORS)
        free_m[np.isinf(free_m)] = np.nan
        # The least of three sectors, or a beam that grazes a wall would seem to pass through it.
        free_m = np.minimum.reduce([np.roll(free_m, shift) for shift in (-1, 0, 1)])
        row = np.array([(scan.stamp, pose, driven_m, laser, free_m, None, None)], _SCAN_ROW)
        row["hits"][0], row["far"][0] = ends[beams.hits], ends[beams.echoes & ~beams.hits]
        recent = self.scans["driven_m"] >= driven_m - LENGTH_M
        self.scans = np.append(self.scans[recent], row)[-MAX_SCANS:]
        return True

    def forget_before(self, stamp: float) -> None:
        self.scans = self.scans[self.scans["stamp"] >= stamp]

    def hits(self) -> Array:
        """Complex points in the map, whether they still stand there or not."""
        return self._beams("hits")[1]

    def standing(self, hits: Array) -> Array:
        """One of the hits for each small cell, less those that most scans saw through."""
        cells = np.round(hits / CELL_M)
        _, firsts = np.unique(cells.real * 2**26 + cells.imag, return_index=True)
        points = hits[firsts]
        rays = geometry.in_base(self.scans["pose"], points) - self.scans["laser"][:, None]
        sectors = geometry.bearing_bins(rays, SECTORS)
        beyond_m = np.take_along_axis(self.scans["free_m"], sectors, axis=1) - abs(rays)
        passed = (beyond_m > SAME_SURFACE_M).sum(axis=0)
        met = (abs(beyond_m) <= SAME_SURFACE_M).sum(axis=0)
        return np.asarray(points[passed <= met])

    def opacity(self, start: complex, end: complex) -> float:
        """Of the beams that reached a line, the share that ended there."""
        origins, hits = np.hstack([self._beams("hits"), self._beams("far")])
        local = (hits - start) * abs(end - start) / (end - start)
        is_near = abs(local.imag) <= SAME_SURFACE_M
        met = np.sum(is_near & (local.real > 0) & (local.real < abs(end - start)))
        passed = geometry.crossings(origins[~is_near], hits[~is_near], np.array([[start, end]]))
        return float(met / max(met + passed.sum(), 1))

    def _beams(self, field: str) -> Array:
        """(2, n) complex starts and ends in the map."""
        rows = np.repeat(np.arange(len(self.scans)), [len(ends) for ends in self.scans[field]])
        poses = self.scans["pose"]
        in_base = np.array([self.scans["laser"][rows], np.concatenate(list(self.scans[field]))])
        turns = np.exp(1j * poses[:, 2])
        return np.asarray(geometry.as_complex(poses)[rows] + turns[rows] * in_base)
