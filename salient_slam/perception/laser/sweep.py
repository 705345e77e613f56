"""A sweep's echoes as points in the base frame, de-skewed for the motion during it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from salient_slam.core.arrays import Array, Pose
from salient_slam.core.geometry.surfels import as_xy
from salient_slam.core.records import Scan

MAX_RANGE_M = 25.0
# A beam that dips by more than this slope and ends this low has hit the floor.
FLOOR_SLOPE, FLOOR_M = -0.01, 0.06
# No laser turns slower than this; a longer sweep is a driver's wrong `time_increment`.
LONGEST_SWEEP_S = 1.0
FINEST_BEARING_RAD = np.radians(1.0)


@dataclass(frozen=True, eq=False)
class Sweep:
    """Points are complex numbers, in the order of the beams."""

    points: Array
    ranges: Array
    beams: Array
    """The index of each point in the scan."""
    origin: complex
    beam_spacing_rad: float

    def sees_past(self, points: Array, margins_m: Array) -> Array:
        """Whether the beams on both sides of each point went further. Silence says nothing."""
        rays = points - self.origin
        return np.asarray(np.abs(rays) + margins_m < self._free_ranges[self._bins(rays)])

    @cached_property
    def _bin_count(self) -> int:
        return max(int(2 * np.pi / max(self.beam_spacing_rad, FINEST_BEARING_RAD)), 1)

    def _bins(self, rays: Array) -> Array:
        turns = np.angle(rays) / (2 * np.pi)
        return np.asarray(np.rint(turns * self._bin_count).astype(int) % self._bin_count)

    @cached_property
    def _free_ranges(self) -> Array:
        rays = self.points - self.origin
        bins, ranges = self._bins(rays), np.abs(rays)
        nearest, order = np.zeros(self._bin_count), np.argsort(-ranges)
        nearest[bins[order]] = ranges[order]  # the last one written stays
        around = np.concatenate([nearest[-1:], nearest, nearest[:1]])
        return np.asarray(np.minimum(np.minimum(around[:-2], around[2:]), nearest))


def duration_s(scan: Scan) -> float:
    """From the first beam to the last."""
    duration = scan.time_increment * (len(scan.ranges) - 1)
    return duration if 0 < duration < LONGEST_SWEEP_S else 0.0


def echo_ranges(scan: Scan) -> Array:
    """NaN for each beam without a usable echo (REP 117)."""
    ranges = np.asarray(scan.ranges, float)
    is_echo = (ranges > max(scan.range_min, 0)) & (ranges < min(scan.range_max, MAX_RANGE_M))
    return np.where(is_echo, ranges, np.nan)


def deskewed(scan: Scan, first: Pose, last: Pose) -> Sweep:
    """`first` and `last` are the base at those beams, seen from the base in mid-sweep."""
    ranges, mount = echo_ranges(scan), scan.mount.base_from_sensor
    beams = np.flatnonzero(ranges > 0)
    angles = scan.angle_min + scan.angle_increment * beams
    forward, left, up = mount[:3, :2] @ np.array([np.cos(angles), np.sin(angles)])
    ranges, origin = ranges[beams], complex(*mount[:2, 3])
    is_kept = (up >= FLOOR_SLOPE) | (mount[2, 3] + up * ranges >= FLOOR_M)
    points = (origin + ranges * (forward + 1j * left))[is_kept]
    if first.any() or last.any():
        phases = beams[is_kept] / max(len(scan.ranges) - 1, 1) - 0.5
        x, y, turn = np.outer(last - first, phases) + np.outer(2 * (last + first), phases**2)
        points = points * np.exp(1j * turn) + x + 1j * y
    return Sweep(points, ranges[is_kept], beams[is_kept], origin, abs(scan.angle_increment))


def hits(scan: Scan) -> Array:
    """(n, 2) echoes in the base frame of a robot that stands."""
    return as_xy(deskewed(scan, np.zeros(3), np.zeros(3)).points)
