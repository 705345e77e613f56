"""Walls as line segments, a drive through them, and what a 180-degree laser sees on the way."""

import numpy as np

from salient_slam.core.geometry import se3
from salient_slam.core.geometry.track import Track
from salient_slam.core.records import Mount, Scan
from salient_slam.mapping.places import Places, PlacesSettings

MOUNT = Mount("laser", se3.from_planar(np.zeros(3), 0.3))
ANGLES = np.radians(np.arange(-90, 91))
ODD_LABELS = ['"it\'s" \\', "<script>alert(1)</script> &amp;", "K\xfcche \U0001f373", "two\nlines "]


def outline(*corners):
    return [corners[i : i + 2] for i in range(len(corners) - 1)]


def box(x0, y0, x1, y1):
    return outline((x0, y0), (x1, y0), (x1, y1), (x0, y1), (x0, y0))


HALL = box(-4, -3, 4, 3)
TWO_ROOMS = [*HALL, ((0, -3), (0, -0.45)), ((0, 0.45), (0, 3))]
"""With a door at the origin."""


def drive(*corners, start_s=100.0):
    """At 0.55 m/s, with poses at 5 Hz."""
    points = np.array([complex(*corner) for corner in corners])
    driven_m = np.append(0, np.cumsum(abs(np.diff(points))))
    path = np.interp(np.arange(0, driven_m[-1], 0.11), driven_m, points)
    poses = np.column_stack([path.real, path.imag, np.angle(np.gradient(path))])
    return Track(start_s + 0.2 * np.arange(len(path)), poses)


def scan(walls, stamp, pose):
    starts, ends = (np.array(walls, float) @ (1, 1j) - complex(*pose[:2])).T
    a, b = (points * np.exp(-1j * (pose[2] + ANGLES))[:, None] for points in (starts, ends))
    crosses = (a.imag > 0) != (b.imag > 0)
    ranges = a.real + (b.real - a.real) * a.imag / np.where(crosses, a.imag - b.imag, 1)
    ranges = np.where(crosses & (ranges > 0), ranges, np.inf).min(axis=1)
    return Scan(stamp, MOUNT, ranges, ANGLES[0], ANGLES[1] - ANGLES[0], 0.05, 20.0)


def mapped(walls, truth, places=None, believed=None):
    """Feed a drive as it happens. `walls` may be a function of the pose, or None for no laser."""
    places, believed = places or Places(PlacesSettings()), believed or truth
    for index, (stamp, pose) in enumerate(zip(truth.stamps, truth.poses, strict=True)):
        if walls:
            places.add_scan(scan(walls(pose) if callable(walls) else walls, stamp, pose))
        if index % 10 == 9 or index == len(truth) - 1:
            tail = slice(max(index - 15, 0), index + 1)
            places.follow(Track(believed.stamps[tail], believed.poses[tail]))
    return places


def labelled_rooms(room_label, spot_label):
    """Two rooms, with both labels in the second."""
    track = drive((-3, 0), (3, 0))
    places = mapped(TWO_ROOMS, track)
    places.label_room(room_label, track.stamps[-10], track.poses[-10])
    places.label_spot(spot_label, track.stamps[-1], track.poses[-1])
    return places
