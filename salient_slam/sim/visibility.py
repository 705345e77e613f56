"""Which rooms a camera can see, and in what part of its image."""

import numpy as np

from salient_slam.core.arrays import Array
from salient_slam.sim.world import Door, World

NEAR_M = 0.01
"""Nothing closer to the camera is drawn."""
# From this close, the opening may be cut by the near plane and is taken to fill the view.
_IN_DOORWAY_M = 0.1


def visible_rooms(world: World, eye: Array, projection: Array, image: Array) -> dict[int, Array]:
    """Follow doors away from the eye, so that the cost does not grow with the building.

    `projection` is 3x4, from world to pixels. `image` and the results are pixel windows:
    x0, y0, x1, y1, with the upper bounds exclusive.
    """
    first = world.room_at(eye)
    windows, frontier = {first: image}, [first]
    while frontier:
        index = frontier.pop(0)
        for door in world.rooms[index].doors:
            near, far = door.rooms
            if (eye - door.opening.centre)[door.axis] * (1 if index == near else -1) > 0:
                continue
            beyond = far if index == near else near
            window = _through(door, eye, projection, windows[index])
            if beyond == first or (window[:2] >= window[2:]).any():
                continue
            known = windows.get(beyond, window)
            merged = np.append(np.minimum(known, window)[:2], np.maximum(known, window)[2:])
            if beyond not in windows or (merged != known).any():
                windows[beyond] = merged
                frontier.append(beyond)
    return windows


def pixel_bounds(corners: Array, window: Array) -> Array:
    """(n, 4) windows around quadrilaterals, given as (n, 4, 3) homogeneous pixels."""
    following = np.roll(corners, -1, axis=1)
    ahead = corners[..., 2] > NEAR_M
    crosses = ahead != np.roll(ahead, -1, axis=1)
    rise = np.where(crosses, following[..., 2] - corners[..., 2], 1)
    cuts = corners + ((NEAR_M - corners[..., 2]) / rise)[..., None] * (following - corners)
    points = np.concatenate([corners, cuts], axis=1)
    valid = np.concatenate([ahead, crosses], axis=1)[..., None]
    pixels = points[..., :2] / np.where(valid, points[..., 2:], 1)
    low = np.floor(np.where(valid, pixels, np.inf).min(axis=1))
    high = np.ceil(np.where(valid, pixels, -np.inf).max(axis=1)) + 1
    return (
        np.clip([low, high], window[:2], window[2:]).transpose(1, 0, 2).reshape(-1, 4).astype(int)
    )


def _through(door: Door, eye: Array, projection: Array, window: Array) -> Array:
    opening = door.opening
    if (np.maximum(opening.low - eye, eye - opening.high) < _IN_DOORWAY_M).all():
        return window
    normal = np.eye(3)[door.axis]
    corner, across, down = opening.side(normal)
    # The rooms meet in the middle of the wall.
    corner = corner + normal * (opening.centre - corner)
    outline = corner + np.array([0 * down, across, across + down, down])
    corners = outline @ projection[:, :3].T + projection[:, 3]
    return np.asarray(pixel_bounds(corners[None], window)[0])
