"""The triangulator: which tracked corners are fixed points, and how far away they are."""

import numpy as np

from salient_slam.perception.attention.tracker import FeatureTrack
from salient_slam.perception.attention.view import angles, unit

MIN_PARALLAX_RAD = 0.04
# Wheels misjudge a turn by a few per cent, which looks like parallax: ask for this much more.
PARALLAX_PER_TURN = 0.05
MIN_BASELINE_M = 0.15

# The root mean square by which the rays may miss the point. The wheels' error in heading moves
# them sideways, and the sway of a driving robot up and down.
_MAX_SIDEWAYS_RAD, _MAX_VERTICAL_RAD = 0.008, 0.005
_MIN_RANGE_M = 0.3


def triangulate(landmark: FeatureTrack) -> float:
    """The range in m from the newest sighting, or 0 if the track does not tell it."""
    if not (landmark.is_long and landmark.is_attended):
        return 0.0
    origins = np.array([sighting.origin for sighting in landmark.sightings])
    rays = np.array([sighting.direction for sighting in landmark.sightings])
    baseline_m = np.linalg.norm(origins - origins[-1], axis=1).max()
    axes = np.array([sighting.optical_axis for sighting in landmark.sightings])
    needed_rad = MIN_PARALLAX_RAD + PARALLAX_PER_TURN * angles(axes, axes[-1]).max()
    if baseline_m < MIN_BASELINE_M or angles(rays, rays[-1]).max() < needed_rad:
        return 0.0

    across = np.eye(3) - rays[:, :, None] * rays[:, None]
    point = np.linalg.solve(across.sum(axis=0), np.einsum("nij,nj->i", across, origins))
    depths = ((point - origins) * rays).sum(axis=1)
    residuals = unit(point - origins) - rays
    sideways, vertical = np.linalg.norm(residuals[:, :2], axis=1), residuals[:, 2]
    is_stable = (
        depths.min() > _MIN_RANGE_M
        and np.mean(sideways**2) < _MAX_SIDEWAYS_RAD**2
        and np.mean(vertical**2) < _MAX_VERTICAL_RAD**2
    )
    return float(depths[-1]) if is_stable else 0.0
