"""Just enough of the walls to tell whether one stands between two points."""

import numpy as np

from salient_slam.core.arrays import Array, Rows
from salient_slam.mapping.places import anchors, geometry
from salient_slam.mapping.places.surroundings import Surroundings

SECTORS = 120
OUTLINE_ROW = np.dtype([*anchors.ANCHOR, ("ranges_m", "f2", (SECTORS,))])
"""The nearest obstacle in each direction from one pose; infinite where none was seen."""

SPACING_M = 0.5
# An outline is used for points up to this far from where it was taken.
REACH_M = 0.8
# A line that comes this near an obstacle is blocked; it closes the gaps between sectors at 3 m.
CLEARANCE_M = 0.09
ROBOT_RADIUS_M = 0.2
_DIRECTIONS = np.exp(2j * np.pi * np.arange(SECTORS) / SECTORS)


class Walls:
    """Coarse range outlines of the surroundings, taken about half a metre apart."""

    def __init__(self, outlines: Rows) -> None:
        self.outlines = outlines

    def note(self, surroundings: Surroundings) -> None:
        """Take an outline at the latest scan, if that is a new place."""
        stamp, pose = surroundings.scans["stamp"][-1], surroundings.scans["pose"][-1]
        if not self._near(pose[:2], SPACING_M).any():
            points = geometry.in_base(pose, surroundings.standing(surroundings.hits()))
            ranges_m = geometry.nearest_by_bearing(points, SECTORS)
            self.outlines = anchors.appended(self.outlines, stamp, pose, ranges_m)
        # A guide who walks ahead is never seen through, but the robot comes to stand in that place.
        # Older outlines are spared, as the pose may have drifted since.
        recent = self.outlines[
            np.searchsorted(self.outlines["stamp"], surroundings.scans["stamp"][0]) :
        ]
        recent["ranges_m"][abs(_obstacles(recent) - complex(*pose[:2])) < ROBOT_RADIUS_M] = np.inf

    def hidden_m(self, start: Array, end: Array) -> float | None:
        """How much of the line lies behind its first obstacle; None if no laser has been near."""
        near = self.outlines[self._near(start, REACH_M) | self._near(end, REACH_M)]
        if not len(near):
            return None
        span = complex(*(end - start))
        on_line = (_obstacles(near) - complex(*start)) * np.exp(-1j * np.angle(span))
        along_m = on_line.real[(abs(on_line.imag) < CLEARANCE_M) & (on_line.real > 0)]
        return float(abs(span) - along_m.min(initial=abs(span)))

    def _near(self, point: Array, radius_m: float) -> Array:
        return anchors.distances_m(anchors.positions(self.outlines), point) < radius_m


def _obstacles(outlines: Rows) -> Array:
    """(n, sectors) complex points in the map; NaN where there is none."""
    ranges_m = np.where(np.isfinite(outlines["ranges_m"]), outlines["ranges_m"], np.nan)
    return geometry.in_map(outlines["pose"], ranges_m * _DIRECTIONS)
