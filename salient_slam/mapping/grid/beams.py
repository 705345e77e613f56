"""What the beams of one laser scan say about the floor plan."""

import math
from dataclasses import dataclass, replace

import numpy as np

from salient_slam.core.arrays import Array
from salient_slam.core.geometry.track import Track
from salient_slam.core.records import Scan

# A tilted beam that ends outside these heights above the base met the floor or the ceiling.
FLOOR_CLEARANCE_M = 0.05
HEADROOM_M = 2.0
# No laser turns slower than this; a longer sweep is a driver's wrong `time_increment`.
LONGEST_SWEEP_S = 1.0
# Missing echoes between two hits this close together are a dark or shiny patch, not an opening.
DROPOUT_WIDTH_M = 0.5


@dataclass(frozen=True, eq=False)
class Beams:
    """The informative beams of a scan, seen from above in the map frame."""

    starts: Array
    """(n, 2) m."""
    ends: Array
    """(n, 2) m. Space is free from start to end."""
    hits: Array
    """(n,) whether an obstacle stands at the end."""
    echoes: Array
    """(n,) whether any light came back. Glass and black cloth are as silent as open space."""


def compact(scan: Scan) -> Scan:
    """A copy to keep: two bytes a beam, and NaN for every range that says nothing (REP 117)."""
    ranges = np.asarray(scan.ranges, float)
    # Many drivers send exactly range_max for "no echo", so that is no obstacle either.
    longest_m = min(scan.range_max, float(np.finfo(np.float16).max))
    measured = (ranges > 0) & (ranges >= scan.range_min) & (ranges < longest_m)
    ranges = np.where(measured | np.isposinf(ranges), ranges, np.nan)
    ranges[_dropouts(ranges, scan.angle_increment)] = np.nan
    plausible = abs(scan.time_increment) * len(ranges) <= LONGEST_SWEEP_S
    return replace(
        scan,
        ranges=ranges.astype(np.float16),  # to 4 mm at 16 m
        time_increment=scan.time_increment if plausible else 0.0,
    )


def sweep_end(scan: Scan) -> float:
    """The stamp of the latest beam."""
    return scan.stamp + max(scan.time_increment * (len(scan.ranges) - 1), 0.0)


def trace(scan: Scan, track: Track, max_range_m: float, no_echo_range_m: float) -> Beams:
    """Lay a `compact` scan into the map, each beam from where the robot was when it fired."""
    index = np.flatnonzero(~np.isnan(scan.ranges) if no_echo_range_m else np.isfinite(scan.ranges))
    ranges = scan.ranges[index].astype(float)
    angles = scan.angle_min + scan.angle_increment * index
    base_from_laser = scan.mount.base_from_sensor
    forward, left, up = base_from_laser[:3, :2] @ np.array([np.cos(angles), np.sin(angles)])

    reach = np.where(np.isinf(ranges), min(no_echo_range_m, scan.range_max), ranges)
    reach = np.minimum(reach, np.minimum(max_range_m, _clear_run(base_from_laser[2, 3], up)))

    stamps = scan.stamp + scan.time_increment * index if scan.time_increment else scan.stamp
    x, y, heading = track.at(stamps).T
    # As complex numbers, planar points turn by multiplication.
    turn = np.exp(1j * heading)
    starts = x + 1j * y + turn * complex(*base_from_laser[:2, 3]) + np.zeros(len(index))
    ends = starts + turn * (forward + 1j * left) * reach
    return Beams(
        starts.view(float).reshape(-1, 2),
        ends.view(float).reshape(-1, 2),
        reach == ranges,
        np.isfinite(ranges),
    )


def _dropouts(ranges: Array, angle_increment: float) -> Array:
    """Indices of the beams without an echo that lie in a narrow gap between two hits."""
    hits, silent = np.flatnonzero(np.isfinite(ranges)), np.flatnonzero(np.isinf(ranges))
    if not len(silent):
        return silent
    places = ranges[hits] * np.exp(1j * angle_increment * hits)
    narrow = (abs(np.diff(places)) < DROPOUT_WIDTH_M) & (
        np.diff(hits) * abs(angle_increment) < math.pi / 2
    )
    return silent[np.concatenate([[False], narrow, [False]])[np.searchsorted(hits, silent)]]


def _clear_run(height_m: float, slopes: Array) -> Array:
    """How far each beam goes before it nears the floor or passes overhead."""
    # The margins keep a level laser working whatever height its mount claims, zero included.
    drop_m = max(height_m - FLOOR_CLEARANCE_M, FLOOR_CLEARANCE_M)
    rise_m = max(HEADROOM_M - height_m, FLOOR_CLEARANCE_M)
    return np.asarray(np.where(slopes < 0, drop_m, rise_m) / np.maximum(abs(slopes), math.ulp(1)))
