"""Two people: one walks ahead of the robot at its pace, and one comes towards it and passes."""

import numpy as np

from salient_slam.core.arrays import Array
from salient_slam.core.geometry.track import Track
from salient_slam.sim import textures
from salient_slam.sim.furniture import WALL_NORMALS
from salient_slam.sim.world import Box, Face, Mover

FIGURE = Box(np.array([-0.19, -0.19, 0.0]), np.array([0.19, 0.19, 1.7]))
LEAD_M = 1.5
LEADING_SHARES = (0.1, 0.45)
"""Of the tour's length."""
MEETING_SHARE = 0.75
PASSING_M_S = 1.0
PASSING_S = 4.0
"""Before and after the meeting."""
PASSING_ASIDE_M = 0.7
CLEARANCE_M = 0.6
"""Someone who would be nearer to the robot than this is not there."""


class People:
    """Both keep to the way of the tour, in clothes with as much print as a poster."""

    def __init__(self, tour: Track, rng: np.random.Generator) -> None:
        self._stamps, self._way = tour.stamps.copy(), tour.poses[:, :2] @ (1, 1j)
        self._driven_m = np.append(0, abs(np.diff(self._way)).cumsum())
        self._leader, self._passer = (
            [Face(*FIGURE.side(normal), textures.picture, seed) for normal in WALL_NORMALS]
            for seed in rng.integers(2**32, size=2).tolist()
        )

    def at(self, stamp: float, robot_xy: Array) -> list[Mover]:
        length_m, present = self._driven_m[-1], []
        driven_m = float(np.interp(stamp, self._stamps, self._driven_m))
        if LEADING_SHARES[0] < driven_m / length_m < LEADING_SHARES[1]:
            present.append((self._leader, self._on_way(driven_m + LEAD_M)))
        meeting_m = MEETING_SHARE * length_m
        since_s = stamp - float(np.interp(meeting_m, self._driven_m, self._stamps))
        if abs(since_s) < PASSING_S:
            along_m = meeting_m - PASSING_M_S * since_s
            heading = np.angle(self._on_way(along_m + 1) - self._on_way(along_m - 1))
            aside = 1j * PASSING_ASIDE_M * np.exp(1j * heading)
            present.append((self._passer, self._on_way(along_m) + aside))
        return [
            Mover(FIGURE, faces, np.array([place.real, place.imag, 0]))
            for faces, place in present
            if abs(place - complex(*robot_xy)) > CLEARANCE_M
        ]

    def _on_way(self, driven_m: float) -> complex:
        return complex(np.interp(driven_m, self._driven_m, self._way))
