"""What each number of the state stands for, and so how it changes when the map is moved."""

from collections.abc import Sequence

import numpy as np

from salient_slam.core.arrays import Array, Pose
from salient_slam.core.geometry import se2

PLAIN, POINT_X, POINT_Y, DIRECTION_X, DIRECTION_Y, ANGLE, INVERSE_LENGTH, WHEEL_SCALE = range(8)
LENGTH = 8
"""A length on the robot, which grows with the map but does not turn with it."""
POINT = (POINT_X, POINT_Y)
DIRECTION = (DIRECTION_X, DIRECTION_Y)
POSE = (*POINT, ANGLE)

Roles = Sequence[int] | Array
"""One role for each number. An x is directly followed by its y."""

_TURN_SIGN = np.array([0, -1, 1, -1, 1, 0, 0, 0, 0])
_STRETCH = np.array([0, 1, 1, 0, 0, 0, -1, 1, 1])


def is_vector(roles: Roles) -> Array:
    return np.asarray(_TURN_SIGN[np.asarray(roles)] != 0)


def quarter_turn(roles: Roles, values: Array) -> Array:
    """Points and directions turned by a right angle; all else zero."""
    signs = _TURN_SIGN[np.asarray(roles)]
    return np.asarray(signs * values[np.arange(len(values)) - signs])


def stretch(roles: Roles, values: Array) -> Array:
    """The rate at which the values change as the map grows."""
    return np.asarray(_STRETCH[np.asarray(roles)] * values)


def moved(roles: Roles, values: Array, new_from_old: Pose) -> tuple[Array, Array]:
    """The values in a frame that is shifted and turned, and their Jacobian by the old ones."""
    roles, (x, y, angle) = np.asarray(roles), new_from_old
    turn = np.eye(len(values))
    for first in np.flatnonzero(_TURN_SIGN[roles] < 0):
        turn[first : first + 2, first : first + 2] = se2.rotation(angle)
    return turn @ values + np.array([0, x, y, 0, 0, angle, 0, 0, 0])[roles], turn
