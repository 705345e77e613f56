"""What the laser stage reports, in the base frame."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from salient_slam.core.arrays import Array, Rows
from salient_slam.core.geometry.surfels import as_xy
from salient_slam.core.records import Scan

SURFACE_ROW = np.dtype([("xy", "f4", (2,)), ("normal", "f4", (2,))])
"""Rows of kind "scan": a thinned sweep. Normals face the laser."""

WALL_ROW = np.dtype(
    [
        ("middle", "f4", (2,)),
        ("angle", "f4"),  # along the wall, with the free side on the left
        ("length", "f4"),
        ("sigma", "f4"),  # of the middle, across the wall
        ("angle_sigma", "f4"),
    ]
)
"""Rows of kind "wall": the straight pieces of a sweep."""


@dataclass(frozen=True)
class LaserTiming:
    """The time offset and beam order by which a driver's scans must be corrected."""

    offset_s: float = 0.0
    is_reversed: bool = False
    """Whether the last range was measured first."""
    frame: str = ""
    """Which laser it is of; empty on a robot with one."""

    def apply(self, scan: Scan) -> Scan:
        scan = replace(scan, stamp=scan.stamp + self.offset_s) if self.offset_s else scan
        if not self.is_reversed:
            return scan
        last_angle = scan.angle_min + scan.angle_increment * (len(scan.ranges) - 1)
        return replace(
            scan,
            ranges=scan.ranges[::-1],
            angle_min=last_angle,
            angle_increment=-scan.angle_increment,
        )


@dataclass(frozen=True)
class SelfMask:
    """Where the laser sees the robot's own posts or load."""

    reaches_m: tuple[float, ...] = ()
    """For each beam, in the driver's order: an echo nearer than this is the robot's."""
    frame: str = ""
    """Which laser it is of; empty on a robot with one."""

    @cached_property
    def _reaches_m(self) -> Array:
        return np.array(self.reaches_m)

    def apply(self, scan: Scan) -> Scan:
        """The robot's own echoes become NaN, which says nothing about the world (REP 117)."""
        if len(self.reaches_m) != len(scan.ranges):
            return scan
        return replace(scan, ranges=np.where(scan.ranges < self._reaches_m, np.nan, scan.ranges))


def rows_from_surfels(surfels: Rows) -> Rows:
    rows = np.empty(len(surfels), SURFACE_ROW)
    rows["xy"], rows["normal"] = as_xy(surfels["point"]), as_xy(surfels["normal"])
    return rows
