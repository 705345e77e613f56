"""Where landmarks can be seen from.

A landmark is expected only near a pose that it was seen from. That allows for walls in between
and for the field of view without modelling either.
"""

from collections import defaultdict
from collections.abc import Sequence
from itertools import product

import numpy as np

from salient_slam.core.arrays import Array, Pose
from salient_slam.core.geometry import se2
from salient_slam.estimation.landmarks.landmark import Landmark

REACH = np.array([0.3, 0.3, 0.15])
MAX_VIEWPOINTS = 48
CELL_M = 3.0


def expected(landmarks: Sequence[Landmark], pose: Pose, reach: Array = REACH) -> Array:
    """For each landmark, whether it has been seen from about here."""
    if not landmarks:
        return np.zeros(0, bool)
    offsets = np.concatenate([landmark.viewpoints for landmark in landmarks]) - pose
    offsets[:, 2] = se2.wrap(offsets[:, 2])
    owners = np.repeat(np.arange(len(landmarks)), [len(lm.viewpoints) for lm in landmarks])
    return np.bincount(owners[(np.abs(offsets) < reach).all(axis=1)], minlength=len(landmarks)) > 0


def remember(landmark: Landmark, pose: Pose) -> None:
    landmark.viewpoints = np.vstack([landmark.viewpoints[1 - MAX_VIEWPOINTS :], pose])


class ViewpointIndex:
    """Finds landmarks by the robot's place, at a cost that does not grow with the map.

    A landmark's viewpoints must not change while it is in here.
    """

    def __init__(self) -> None:
        self._cells: dict[tuple[int, ...], set[int]] = defaultdict(set)
        self.by_id: dict[int, Landmark] = {}

    def add(self, landmark: Landmark) -> None:
        self.by_id[landmark.id] = landmark
        for cell in _cells(landmark.viewpoints):
            self._cells[cell].add(landmark.id)

    def remove(self, landmark: Landmark) -> None:
        del self.by_id[landmark.id]
        for cell in _cells(landmark.viewpoints):
            self._cells[cell].discard(landmark.id)

    def near(self, pose: Pose, reach_m: float) -> list[Landmark]:
        low, high = ((pose[:2] + side * reach_m) // CELL_M for side in (-1, 1))
        if np.prod(high - low + 1) > len(self._cells):
            return [self.by_id[number] for number in sorted(self.by_id)]
        cells = product(*(range(int(a), int(b) + 1) for a, b in zip(low, high, strict=True)))
        numbers = set().union(*(self._cells.get(cell, ()) for cell in cells))
        return [self.by_id[number] for number in sorted(numbers)]


def _cells(poses: Pose) -> set[tuple[int, ...]]:
    return set(map(tuple, (poses[:, :2] // CELL_M).astype(int).tolist()))
