"""The voxels as a 2D grid for a robot of some height."""

import math

import numpy as np

from salient_slam.core.arrays import Array
from salient_slam.core.maps.voxels import VoxelSettings
from salient_slam.core.records import Grid
from salient_slam.mapping.voxels.evidence import MISS
from salient_slam.mapping.voxels.volume import HIDDEN, Volume, is_free

FREE_CELL, OCCUPIED_CELL, UNKNOWN_CELL = 0, 100, -1
MIN_MISSES = 3
"""Misses that make a column free. One mismatched ray must not open a way through a wall."""


def in_the_way(indices: Array, settings: VoxelSettings) -> Array:
    """Those of (n, 3) voxels whose centres are above the ground and below the robot's top."""
    heights_m = (indices[:, 2] + 0.5) * settings.resolution_m
    is_between = (heights_m > settings.ground_m) & (heights_m < settings.robot_height_m)
    return np.asarray(indices[is_between])


def projected(volume: Volume, occupied: Array, settings: VoxelSettings) -> Grid | None:
    """A cell is free if space was seen free there, with no obstacle and nothing hidden below.

    So a ray that passes over a box does not free the floor behind it.
    """
    size_m = settings.resolution_m
    low = math.floor(min(settings.ground_m, 0) / size_m)
    free = [np.empty((0, 2), int)]
    for x, y, values in volume.columns(low, math.ceil(settings.robot_height_m / size_m)):
        seen_free = is_free(values)
        seen_free &= (values * seen_free).sum(axis=2, keepdims=True) <= MIN_MISSES * MISS
        lowest = (seen_free | (values == HIDDEN)).argmax(axis=2)[..., None]
        free.append(
            np.argwhere(np.take_along_axis(seen_free, lowest, 2)[..., 0]) + np.array([x, y])
        )
    free_cells, blocked = np.concatenate(free), in_the_way(occupied, settings)[:, :2]
    if not len(known := np.concatenate([free_cells, blocked])):
        return None
    corner = known.min(axis=0)
    cells = np.full((known.max(axis=0) - corner + 1)[::-1], UNKNOWN_CELL, np.int8)
    for places, value in ((free_cells, FREE_CELL), (blocked, OCCUPIED_CELL)):
        columns, rows = (places - corner).T
        cells[rows, columns] = value
    return Grid(cells, (float(corner[0] * size_m), float(corner[1] * size_m)), size_m)
