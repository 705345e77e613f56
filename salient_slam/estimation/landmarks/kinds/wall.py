"""Walls as landmarks: a point and a direction in the state, and the ends outside it.

A sighting says only how far the middle of the seen piece lies off the line, and at what angle,
so any part of a wall will do.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from salient_slam.core.arrays import Array, Pose
from salient_slam.core.geometry import se2
from salient_slam.core.records import Observations
from salient_slam.estimation.filter.roles import POSE, Roles
from salient_slam.estimation.landmarks.landmark import (
    Discovery,
    Landmark,
    Match,
    Observer,
    Place,
)

# Real walls are not straight, and the same points also give the laser's motion.
OFFSET_FLOOR_M, ANGLE_FLOOR, SIGMA_INFLATION = 0.015, 0.006, 2.0
MAX_LENGTH_M = 7.0
SEARCH_M, SEARCH_RAD, MAX_GAP_M = 0.3, 0.25, 0.2
# One wall looks like the next, and like the cupboard before it. So a wall is matched only where
# the filter is already sure to a fraction of this; scan matching closes the wider loops.
LOOK_ALIKE_M = 0.6
ENOUGH_WALLS = 4


@dataclass(eq=False)
class Wall:
    name: ClassVar[str] = "wall"
    roles: ClassVar[Roles] = POSE
    ends: Array
    """In m along the wall from its point."""
    height_m: float

    def place(self, mean: Array) -> Place:
        middle = np.array([self.ends.mean(), 0, 0])
        half_extent = se2.rotation(mean[2])[:, 0] * (self.ends[1] - self.ends[0]) / 2
        jacobian = se2.compose_jacobians(mean, middle)[0][:2]
        return Place(se2.compose(mean, middle)[:2], jacobian, self.height_m, half_extent)


@dataclass(frozen=True, eq=False)
class WallSighting:
    piece: Pose
    """Its middle and direction, in the base frame."""
    noise: Array

    def compare(self, observer: Observer, mean: Array) -> tuple[Array, Array, Array]:
        seen = se2.compose(observer, self.piece)
        along, off, angle = se2.between(mean, seen)
        by_seen = np.array([[*se2.rotation(mean[2])[:, 1], 0], [0, 0, 1]])
        by_landmark = by_seen + np.array([[0, 0, along], [0, 0, 0]])
        by_observer = -by_seen @ se2.compose_jacobians(observer, self.piece)[0]
        return np.array([off, angle]), by_observer, by_landmark

    def locate(self, pose: Pose) -> tuple[Pose, Array, Array]:
        """A new landmark's mean, its Jacobian by the pose, and its own covariance."""
        seen = se2.compose(pose, self.piece)
        by_noise = se2.compose_jacobians(seen, seen)[1][:, 1:]
        return seen, se2.compose_jacobians(pose, self.piece)[0], by_noise @ self.noise @ by_noise.T


class WallFrameModel:
    """The straight pieces of one sweep."""

    turn_reach: ClassVar[float] = 0.3
    camera_errors: ClassVar[tuple[int, ...]] = ()

    def __init__(self, observations: Observations, observer: Observer, covariance: Array) -> None:
        rows, self._pose = observations.rows, observer
        self._height_m = float(observations.mount.base_from_sensor[2, 3])
        self._pieces = np.column_stack([rows["middle"], rows["angle"]]).astype(float)
        self._halves = rows["length"].astype(float) / 2
        variances = np.square(
            SIGMA_INFLATION * np.column_stack([rows["sigma"], rows["angle_sigma"]])
        )
        noises = variances + np.square([OFFSET_FLOOR_M, ANGLE_FLOOR])
        self._sightings = [
            WallSighting(p, np.diag(n)) for p, n in zip(self._pieces, noises, strict=True)
        ]

    def matches(self, landmarks: Sequence[Landmark]) -> list[Match]:
        if not landmarks:
            return []
        means = np.array([landmark.mean for landmark in landmarks])
        low, high = np.array([landmark.feature.ends for landmark in landmarks]).T
        found = []
        for source, seen in enumerate(se2.compose(self._pose, self._pieces)):
            along, off, angle = se2.between(means, seen).T
            overlaps = np.maximum(low - along, along - high) < self._halves[source] + MAX_GAP_M
            is_close = overlaps & (np.abs(off) < SEARCH_M) & (np.abs(angle) < SEARCH_RAD)
            is_close &= np.abs(along - (low + high) / 2) < MAX_LENGTH_M
            found += [
                Match(source, landmarks[index], self._sightings[source], LOOK_ALIKE_M, evidence=0)
                for index in np.flatnonzero(is_close).tolist()
            ]
        return found

    def learn(self, match: Match, observer: Observer) -> None:
        wall: Wall = match.landmark.feature
        along = se2.between(match.landmark.mean, se2.compose(observer, self._pieces[match.source]))[
            0
        ]
        half = self._halves[match.source]
        low = max(min(wall.ends[0], along - half), wall.ends[1] - MAX_LENGTH_M)
        high = min(max(wall.ends[1], along + half), low + MAX_LENGTH_M)
        wall.ends = np.array([min(low, wall.ends[0]), max(high, wall.ends[1])])

    def discoveries(self, explained: Sequence[Match], observer: Observer) -> list[Discovery]:
        taken = {match.source for match in explained}
        # A wall that something cuts in two is still one wall.
        chosen = list(taken)
        for source, piece in enumerate(self._pieces):
            _, off, angle = np.abs(se2.between(self._pieces[chosen], piece)).T
            if len(chosen) < ENOUGH_WALLS and not ((off < 0.1) & (angle < 0.1)).any():
                chosen.append(source)
        return [
            Discovery(
                Wall(
                    np.clip(self._halves[source], 0, MAX_LENGTH_M / 2) * np.array([-1, 1]),
                    self._height_m,
                ),
                *self._sightings[source].locate(observer),
            )
            for source in chosen[len(taken) :]
        ]

    def locate(self, landmarks: Sequence[Landmark]) -> list[tuple[Pose, Array]]:
        """Lines alone fit anywhere; `loop_closure.scan_search` relocalises by whole scans."""
        return []
