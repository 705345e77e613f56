"""What the voxel front end, the voxel mapper and the writers of its files share."""

import math
from dataclasses import dataclass

import numpy as np

from salient_slam.core.arrays import Array
from salient_slam.core.records import Mount
from salient_slam.core.schema import setting

VOXELS_PART = "voxels"
NO_PRIOR = 0.5
"""The prior of a ray that only clears: it says nothing about the voxel at its end."""
_MAX_TABLE = 1 << 25  # Up to this many cells, a table of them all is faster than a sort.


@dataclass(frozen=True)
class VoxelSettings:
    """The 3D map from a stereo or depth camera."""

    enabled: bool = setting(True, "Map voxels. Off, they cost nothing, and saved ones are kept.")
    mode: str = setting(
        "salient",
        "salient maps the most pressing obstacles first, within a budget; dense maps every pixel.",
        choices=("salient", "dense"),
    )
    features: str = setting(
        "orb",
        "The keypoints that carry saliency.",
        choices=("orb", "sift", "harris_laplace"),
        live=True,
    )
    rate_hz: float = setting(
        1.0, "How often a view is taken; up to three times as often in a turn.", 0.1, 30.0
    )
    budget_rays: int = setting(
        3000, "The most rays that a salient view may cast.", 100, 1_000_000, live=True
    )
    resolution_m: float = setting(0.05, "Side of a voxel.", 0.02, 0.5)
    range_m: float = setting(5.0, "Space at a greater depth than this stays unknown.", 0.5, 6.0)
    max_error_m: float = setting(
        0.075, "Obstacles are mapped only where the sigma of their depth is less.", 0.005, 1.0
    )
    ground_m: float = setting(0.1, "Anything lower, above the base frame, is ground.", -1.0, 1.0)
    robot_height_m: float = setting(
        1.2, "Anything higher, above the base frame, is no obstacle.", 0.1, 5.0
    )


@dataclass(frozen=True, eq=False)
class DepthView:
    """The rays of one frame that are worth casting."""

    stamp: float
    mount: Mount
    """Any pose in space: the camera may tilt, roll and move on the base."""
    points: Array
    """(n, 3) ends of the rays, in the optical frame."""
    priors: Array
    """(n,) probability that each end is occupied, from `NO_PRIOR` up."""
    error_at_1m: float
    """The sigma of a depth of 1 m, in metres. It grows with the square of the depth."""
    disparity_at_1m_px: float = math.inf
    """The focal length times the baseline."""


@dataclass(frozen=True, eq=False)
class Voxels:
    """Measured space. Voxel (i, j, k) is the cube from that index times the resolution on."""

    occupied: Array
    """(n, 3) int32 indices in the map frame."""
    free: Array
    """(m, 3) likewise. What is in neither is unknown or hidden."""
    resolution_m: float

    @property
    def centres(self) -> Array:
        """(n, 3) of the occupied voxels, in metres."""
        return (self.occupied + 0.5) * self.resolution_m


def one_per_cell(coordinates: Array) -> Array:
    """The indices of one of the (3, n) points in each unit cube that holds any."""
    if not coordinates.size:
        return np.empty(0, np.intp)
    cells = np.floor(coordinates).astype(np.int32)
    x, y, z = cells - cells.min(axis=1, keepdims=True)
    keys = (x.astype(np.int64) * (y.max() + 1) + y) * (z.max() + 1) + z
    if keys.max() > _MAX_TABLE:
        keys = np.unique(keys, return_inverse=True)[1]
    table, each = np.empty(keys.max() + 1, np.int32), np.arange(len(keys), dtype=np.int32)
    table[keys] = each
    return np.flatnonzero(table[keys] == each)
