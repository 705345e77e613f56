"""The rays of a frame that compete for the budget."""

import math
from dataclasses import dataclass

import numpy as np

from salient_slam.core.arrays import Array
from salient_slam.core.maps.voxels import VoxelSettings, one_per_cell
from salient_slam.core.records import Mount
from salient_slam.perception.motion_saliency.depth import DepthImage

# The camera's lattice lies askew in the map's, so rays one voxel apart would leave holes.
RAYS_PER_VOXEL_SIDE = 1.4
REFINED_FROM_M = 0.03  # A ray with a greater sigma is matched again.
# Rays that only clear are a voxel apart at this depth.
CLEARING_DEPTH_M = 3.0
# A body that pitches by this much lifts the distant floor. `ground_m` allows for it so far.
PITCH_RAD, LEVEL_WITHIN_M = math.radians(2), 3.0


@dataclass(frozen=True, eq=False)
class Candidates:
    """Pixels are flat indices into the image, in its order."""

    image: DepthImage
    mount: Mount
    points: Array
    """(3, pixels) in the optical frame."""
    is_obstacle: Array
    """For each pixel: above the ground, and within reach."""
    obstacles: Array
    """Such pixels, no closer in space than the voxels need."""
    clearing: Array
    """Pixels on the ground or out of reach."""

    @classmethod
    def of(cls, image: DepthImage, mount: Mount, settings: VoxelSettings) -> "Candidates":
        points = image.points().reshape(3, -1)
        depths = points[2]
        *up, camera_height = mount.base_from_sensor[2].tolist()
        heights = sum((axis * share for axis, share in zip(points, up, strict=True)), camera_height)
        is_obstacle = (depths > 0) & (depths <= reach_m(image, settings))
        is_obstacle &= heights > settings.ground_m + PITCH_RAD * (depths - LEVEL_WITHIN_M).clip(0)
        obstacles = spaced(points, is_obstacle, settings.resolution_m / RAYS_PER_VOXEL_SIDE)
        clearing = _fanned(image, (depths > 0) & ~is_obstacle, settings)
        return cls(image, mount, points, is_obstacle, obstacles, clearing)

    def ends(self, pixels: Array) -> Array:
        """(n, 3) of obstacles' pixels. Vague ones are refined, and are NaN if that fails."""
        ends, image = self.points[:, pixels].T, self.image
        if image.fine:
            is_vague = image.error_at_1m * ends[:, 2] ** 2 > REFINED_FROM_M
            if image.is_interpolated is not None:
                is_vague &= ~image.is_interpolated.take(pixels)
            ends[is_vague] = image.fine.refined(ends[is_vague])
        return np.asarray(ends)


def reach_m(image: DepthImage, settings: VoxelSettings) -> float:
    """The depth at which the sensor's error grows to `max_error_m`, but at most the range."""
    return min(math.sqrt(settings.max_error_m / image.refined_error_at_1m), settings.range_m)


def spaced(points: Array, is_wanted: Array, cell_m: float) -> Array:
    """Flat indices of wanted pixels, one to each cube of that side."""
    wanted = np.flatnonzero(is_wanted)
    return np.asarray(wanted[one_per_cell(points.take(wanted, axis=1) / cell_m)])


def _fanned(image: DepthImage, is_wanted: Array, settings: VoxelSettings) -> Array:
    depth_m = min(settings.range_m, CLEARING_DEPTH_M)
    step = max(image.rig.fx * settings.resolution_m / depth_m, 1)
    wanted = np.flatnonzero(is_wanted)
    rows, columns = np.divmod(wanted, image.rig.width)
    return np.asarray(wanted[one_per_cell(np.stack([rows, columns, 0 * rows]) / step)])
