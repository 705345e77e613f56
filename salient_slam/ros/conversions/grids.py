"""An occupancy grid from its message."""

import math

import numpy as np
from nav_msgs.msg import OccupancyGrid

from salient_slam.core.errors import InputError
from salient_slam.core.records import Grid


def grid_from_message(message: OccupancyGrid) -> Grid:
    """For a grid whose axes are those of its frame, as ours are."""
    info, cells = message.info, np.frombuffer(message.data, np.int8)
    origin = info.origin.position.x, info.origin.position.y
    is_placed = info.resolution > 0 and all(map(math.isfinite, (*origin, info.resolution)))
    if not (is_placed and 0 < len(cells) == info.width * info.height):
        raise InputError("the grid's size, resolution or origin is invalid. Check its publisher")
    return Grid(cells.reshape(info.height, info.width), origin, info.resolution)
