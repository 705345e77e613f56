"""Which region landmarks are worth a top-down search from here, and where they should be."""

import math
from collections.abc import Sequence

import numpy as np

from salient_slam.core.arrays import Array, Pose, Rows
from salient_slam.core.geometry import se2
from salient_slam.core.observations.regions import EXPECTED_REGION_ROW
from salient_slam.estimation.landmarks.landmark import Landmark

UNSEEN_S = 0.5
MAX_EXPECTED = 8
MAX_RANGE_M, MAX_BEARING_RAD = 5.0, 0.9
# Sway, and the error of the described mount, by which the front end projects.
BEARING_FLOOR_RAD = 0.015
# The half side of a filled rectangle, in its standard deviations.
_HALF_SIDE = math.sqrt(3)


def expected_regions(
    nearby: Sequence[Landmark],
    stamp: float,
    map_from_base: Pose,
    covariance: Array,
    facing: float,
) -> Rows:
    """Those in range that have not just been seen, the best known first.

    `facing` is the camera's yaw on the base.
    """
    unseen = [lm for lm in nearby if lm.confirmed and stamp - lm.last_seen > UNSEEN_S]
    unseen = [lm for lm in unseen if len(lm.viewpoints)]
    frames = se2.between(map_from_base, np.reshape([lm.mean for lm in unseen], (-1, 3)))
    ranges_m = np.hypot(frames[:, 0], frames[:, 1])
    is_ahead = abs(se2.wrap(np.arctan2(frames[:, 1], frames[:, 0]) - facing)) < MAX_BEARING_RAD
    in_range = np.flatnonzero((ranges_m < MAX_RANGE_M) & is_ahead).tolist()
    chosen = sorted(in_range, key=lambda index: -unseen[index].sightings)[:MAX_EXPECTED]
    rows = np.zeros(len(chosen), EXPECTED_REGION_ROW)
    for row, index in zip(rows, chosen, strict=True):
        landmark = unseen[index]
        points = se2.apply(frames[index], landmark.feature.keypoints.points)
        middle = points.mean(axis=0)
        viewpoint = se2.between(map_from_base, landmark.viewpoints)[:, :2].mean(axis=0)
        row["x"], row["y"], row["z"] = middle
        row["half_width"] = _half_width(points[:, :2] - middle[:2], middle[:2] - viewpoint)
        row["half_height"] = _HALF_SIDE * points[:, 2].std()
        variance = (
            covariance[2, 2] + covariance[:2, :2].trace() / 2 / max(ranges_m[index], 0.5) ** 2
        )
        row["bearing_sigma"] = math.sqrt(BEARING_FLOOR_RAD**2 + variance)
    return rows


def _half_width(offsets: Array, line_of_sight: Array) -> Array:
    """Along the wall that the keypoints lie on. Their ranges are noisy and their bearings are not,
    so this is a regression of range on the place across the line of sight.
    """
    ahead = line_of_sight / max(math.hypot(*line_of_sight), 1e-6)
    right = np.array([ahead[1], -ahead[0]])
    across, along = offsets @ right, offsets @ ahead
    slope = across @ along / max(across @ across, 1e-9)
    return np.asarray(_HALF_SIDE * across.std() * (right + slope * ahead))
