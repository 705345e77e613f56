"""The saliency of each ray that competes for the budget."""

import math

import numpy as np

from salient_slam.core.arrays import Array
from salient_slam.core.maps.voxels import VoxelSettings
from salient_slam.perception.motion_saliency import potential
from salient_slam.perception.motion_saliency.budget import binds
from salient_slam.perception.motion_saliency.candidates import CLEARING_DEPTH_M, Candidates
from salient_slam.perception.motion_saliency.keypoints import matched_keypoints
from salient_slam.perception.motion_saliency.segments import SalientObjects

OBJECTS_COST_RAYS = 1500
"""Finding objects takes as long as casting this many rays, so a smaller budget does without."""


def obstacle_saliency(candidates: Candidates, velocity: Array, settings: VoxelSettings) -> Array:
    """Of `candidates.obstacles`, at this forward and leftward velocity."""
    velocity, offsets = _attended(candidates, velocity), _offsets(candidates, candidates.obstacles)
    rates = potential.motion_saliency(offsets, velocity)
    if settings.budget_rays >= OBJECTS_COST_RAYS and binds(settings.budget_rays, candidates):
        rates = np.maximum(rates, _rates_of_objects(candidates, velocity, settings.features))
    course = potential.course_factor(offsets, velocity, _top_m(candidates, settings))
    # The rate falls with the cube of the distance, which would starve all that is far.
    return np.asarray(np.cbrt(rates) * course)


def clearing_saliency(candidates: Candidates, velocity: Array, settings: VoxelSettings) -> Array:
    """Of `candidates.clearing`: highest for the rays that run far along the robot's course."""
    depths = candidates.points[2, candidates.clearing]
    cleared_m = np.minimum(depths, CLEARING_DEPTH_M)
    offsets = _offsets(candidates, candidates.clearing) * (cleared_m / depths)[:, None]
    velocity, top_m = _attended(candidates, velocity), _top_m(candidates, settings)
    return np.asarray(cleared_m**2 * potential.course_factor(offsets, velocity, top_m))


def _attended(candidates: Candidates, velocity: Array) -> Array:
    x, y = candidates.mount.base_from_sensor[:2, 2]
    bearing = math.atan2(y, x)
    return potential.attended_velocity(velocity, np.array([math.cos(bearing), math.sin(bearing)]))


def _top_m(candidates: Candidates, settings: VoxelSettings) -> float:
    return float(settings.robot_height_m - candidates.mount.base_from_sensor[2, 3])


def _rates_of_objects(candidates: Candidates, velocity: Array, features: str) -> Array:
    image, points, pixels = candidates.image, candidates.points, candidates.obstacles
    rows, columns = matched_keypoints(image, features)
    keypoints = rows * image.rig.width + columns
    keypoints = keypoints[candidates.is_obstacle[keypoints]]
    rates = potential.motion_saliency(_offsets(candidates, keypoints), velocity)
    objects = SalientObjects(image.left, keypoints, points[:, keypoints].T, rates)
    return objects.saliency_at(pixels, points[2, pixels])


def _offsets(candidates: Candidates, pixels: Array) -> Array:
    """(n, 3) along the base's axes, from the camera: the robot's front for all that it can see."""
    return np.asarray(candidates.mount.base_from_sensor[:3, :3] @ candidates.points[:, pixels]).T
