"""Rows anchored to the trajectory: each has a stamp, and the robot's pose at that stamp."""

import numpy as np

from salient_slam.core.arrays import Array, Rows
from salient_slam.core.geometry.track import MAX_GAP_S, Track

ANCHOR = [("stamp", "f8"), ("pose", "f8", (3,))]

# A pause of this many times the median is a gap, not a slow or uneven sensor.
USUAL_PAUSES = 8
# A pause over which the robot moved less is a driver that falls silent while the robot stands.
STILL_M = 0.05
# However short the pause, nothing is known of the way between two poses this far apart.
JUMP_M = 2.5


def pieces(track: Track) -> list[Track]:
    """Split a track at its gaps, and at stamp zero, where a loaded map's part ends."""
    stamps, poses = track.stamps, track.poses
    if len(track) < 2:
        return [track] if len(track) else []
    pauses_s, steps_m = np.diff(stamps), np.linalg.norm(np.diff(poses[:, :2], axis=0), axis=1)
    silent = pauses_s > max(2 * MAX_GAP_S, USUAL_PAUSES * float(np.median(pauses_s)))
    gaps = (silent & (steps_m > STILL_M)) | (steps_m > JUMP_M) | np.diff(stamps < 0)
    starts = np.flatnonzero(gaps) + 1
    return list(map(Track, np.split(stamps, starts), np.split(poses, starts)))


def reanchor(rows: Rows, stretches: list[Track]) -> Array:
    """Move the rows with the pieces of a revised track. Returns which now lie in its gaps."""
    stamps = rows["stamp"]
    stranded = (stamps >= stretches[0].stamps[0]) & (stamps <= stretches[-1].stamps[-1])
    for piece in stretches:
        inside = (stamps >= piece.stamps[0]) & (stamps <= piece.stamps[-1])
        rows["pose"][inside] = piece.at(stamps[inside])
        stranded &= ~inside
    return np.asarray(stranded)


def appended(rows: Rows, *fields: object) -> Rows:
    return np.append(rows, np.array([fields], rows.dtype))


def positions(rows: Rows) -> Array:
    """(n, 2) m in the map."""
    return np.asarray(rows["pose"][:, :2])


def distances_m(points: Array, point: Array) -> Array:
    """To one point, or row by row to as many."""
    x, y = points[:, 0] - point[..., 0], points[:, 1] - point[..., 1]
    return np.asarray(np.sqrt(x * x + y * y))
