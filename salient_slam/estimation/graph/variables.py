"""The variables of the factor graph. A variable's key is its row in a table."""

from typing import NamedTuple

import numpy as np

from salient_slam.core.arrays import Array, Rows

# An observer is a sensor's pose when it took a frame. A landmark is a point, or a planar frame if
# it has a direction or hangs on the ceiling. A vector is a calibration or an inverse height.
KEYFRAME, OBSERVER, LANDMARK_FRAME, POINT, VECTOR = range(5)
MAX_SIZE = 8
NONE = -1

VARIABLE_ROW = np.dtype(
    [
        ("kind", "u1"),
        ("size", "u1"),
        ("value", "f8", (MAX_SIZE,)),
        ("stamp", "f8"),  # infinite for a keyframe that was taken back
        ("parent", "i4"),  # the keyframe of an observer, a first sighting or a retired keyframe
        ("is_retired", "?"),  # a keyframe that sparsification removed; it still anchors the path
        ("dispute", "f4", (3,)),  # by how much the sources differed on the way to a keyframe
    ]
)


class Prior(NamedTuple):
    mean: Array
    covariance: Array


class RandomWalk(NamedTuple):
    """How far a vector may have wandered from one epoch to the next."""

    first: int
    second: int
    sigmas: Array


class Table:
    """Rows to which more can be added in constant time."""

    def __init__(self, rows: Rows) -> None:
        self._rows, self._count = rows, len(rows)

    @property
    def rows(self) -> Rows:
        """A view, valid until the next `extend`."""
        return self._rows[: self._count]

    def extend(self, rows: Rows) -> int:
        """Returns the index of the first new row."""
        start, self._count = self._count, self._count + len(rows)
        if self._count > len(self._rows):
            room = np.zeros(self._count // 2 + len(rows), rows.dtype)
            self._rows = np.concatenate([self._rows[:start], room])
        self._rows[start : self._count] = rows
        return start


def variable(kind: int, value: Array, stamp: float = -np.inf, parent: int = NONE) -> Rows:
    row = np.zeros(1, VARIABLE_ROW)
    row["kind"], row["size"], row["stamp"], row["parent"] = kind, len(value), stamp, parent
    row["value"][0, : len(value)] = value
    return row
