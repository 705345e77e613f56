"""Detects features that are fixed to the camera: dust on the lens, or a part of the robot."""

import cv2
import numpy as np

from salient_slam.core.arrays import Array, Image, Rows
from salient_slam.core.observations.ceiling import LINE
from salient_slam.perception.ceiling.levelling import points_of

# In normalised coordinates: a feature that shifts less than this has not moved.
_SAME_PLACE = 0.012
# The view has moved when this share of its edges has both left old places and come to new ones.
_MOVED_SHARE = 0.4
_EDGE_SLACK = np.ones((3, 3), np.uint8)
# A spot gains a count when it stays put as the view moves, and loses one when it is absent. It is
# dust from the first count on; the second is the cap.
_DUST_COUNT, _MAX_COUNT = 3, 12


class DustFilter:
    """Compares each view with the last one from which the robot has clearly moved."""

    def __init__(self) -> None:
        self._spots = np.zeros(0, np.complex64)
        self._counts = np.zeros(0, int)
        self._key: tuple[Image, Image, Rows] | None = None

    def is_dust(self, rows: Rows, edges: Image) -> Array:
        """Learn from one frame, and say which of its rows are fixed to the camera.

        Lines never are: one that the robot drives along stays in its place too.
        """
        near_edges = cv2.dilate(edges, _EDGE_SLACK)
        if self._key is None:
            self._key = edges, near_edges, rows
        elif _has_left(edges, self._key[1]) and _has_left(self._key[0], near_edges):
            self._learn(self._key[2], rows)
            self._key = edges, near_edges, rows
        is_dusty = _is_near(points_of(rows), self._spots[self._counts >= _DUST_COUNT])
        return np.asarray(is_dusty & (rows["type"] != LINE))

    def _learn(self, before: Rows, now: Rows) -> None:
        points = points_of(now[now["type"] != LINE])
        stayed = points[_is_near(points, points_of(before[before["type"] != LINE]))]
        stuck = np.array([spot for spot in stayed if _is_passed_by(spot, before, now)], complex)
        self._counts += _is_near(self._spots, stuck).astype(int) - ~_is_near(self._spots, points)
        new = stuck[~_is_near(stuck, self._spots)]
        is_kept = self._counts > 0
        self._spots = np.concatenate([self._spots[is_kept], new])
        counts = np.concatenate([self._counts[is_kept], np.ones(len(new), int)])
        self._counts = np.minimum(counts, _MAX_COUNT)


def _has_left(edges: Image, places: Image) -> bool:
    stayed = cv2.countNonZero(cv2.bitwise_and(edges, places))
    return stayed <= (1 - _MOVED_SHARE) * cv2.countNonZero(edges)


def _is_passed_by(spot: complex, before: Rows, now: Rows) -> bool:
    """Whether other features changed their distance to the spot, unlike in a turn about it."""
    moved = now[~_is_near(points_of(now), points_of(before))]
    is_kept = _is_near(_distances(spot, moved), _distances(spot, before))
    return bool(2 * is_kept.sum() < len(moved))


def _distances(spot: complex, rows: Rows) -> Array:
    """From the spot to each point. To a line, negative: the two must not be compared."""
    offsets = points_of(rows) - spot
    across = abs((offsets * np.exp(-1j * rows["angle"])).imag)
    return np.where(rows["type"] == LINE, -across, abs(offsets))


def _is_near(values: Array, others: Array) -> Array:
    return np.asarray((abs(values[:, None] - others) < _SAME_PLACE).any(axis=1))
