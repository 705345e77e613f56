"""Ceiling observations straight from geometry, for testing the filter without images."""

import numpy as np
from scipy.spatial.transform import Rotation

from salient_slam.core.geometry import se2, se3
from salient_slam.core.observations.ceiling import CEILING_ROW, LINE
from salient_slam.core.records import Mount, Observations

MOUNT = Mount("ceiling", se3.from_planar(np.array([-0.1, 0.05, 0]), 0.5))
SIGMA = 0.002


def lamp_grid(pitch_m=1.2):
    flat = np.mgrid[-6:7:pitch_m, -3:10:pitch_m].reshape(2, -1).T
    return np.column_stack([flat, np.full(len(flat), 2.8)])


def scattered_lamps(rng, count=70):
    return rng.uniform((-5, -2, 2.2), (5, 8, 3.4), (count, 3))


def look(stamp, pose, lamps, rng, lines=(), tilt=(0, 0, 0), mount=MOUNT):
    """All lamps look alike. `lines` are pairs of points; `tilt` is an error of the mount."""
    camera_from_map = se3.inverse(se3.from_planar(pose) @ mount.base_from_sensor)

    def slopes(points):
        rays = Rotation.from_rotvec(tilt).apply(se3.apply(camera_from_map, np.array(points)))
        return rays[:, :2] / rays[:, 2:]

    seen = slopes(lamps) if len(lamps) else np.empty((0, 2))
    seen = seen[np.linalg.norm(seen, axis=1) < 0.9]
    rows = np.zeros(len(seen) + len(lines), CEILING_ROW)
    rows["slope"][: len(seen)] = seen
    rows["sigma"], rows["size"], rows["strength"], rows["polarity"] = SIGMA, 0.01, 1, 1
    for index, ends in enumerate(lines, len(seen)):
        first, second = slopes(ends)
        angle = np.arctan2(*(second - first)[::-1])
        left = se2.rotation(angle)[:, 1]
        row = rows[index : index + 1]
        row["type"], row["slope"], row["size"] = LINE, left * (left @ first), 1
        row["angle"], row["angle_sigma"] = rng.normal(angle, 0.003), 0.003
    rows["slope"] += rng.normal(0, SIGMA, (len(rows), 2))
    return Observations("ceiling", stamp, mount, rows[np.linalg.norm(rows["slope"], axis=1) < 1.2])


def watch(truth, lamps, rng, **options):
    stamps = np.arange(truth.stamps[0] + 0.03, truth.stamps[-1], 0.2)
    return [look(stamp, truth.at(stamp), lamps, rng, **options) for stamp in stamps.tolist()]
