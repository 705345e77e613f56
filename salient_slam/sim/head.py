"""A pan-tilt-zoom head whose motors take time."""

import math
from collections import deque

import numpy as np

from salient_slam.core.geometry import se3
from salient_slam.core.pan_tilt import Aim, PtzSettings
from salient_slam.core.records import Mount

FRAME = "ptz_optical"
BASE_FROM_HEAD = se3.from_planar(np.zeros(3), 1.2)
WIDE_FIELD_RAD = math.radians(47.5)
PAN_RAD_S, TILT_RAD_S, ZOOM_PER_S = math.radians(90), math.radians(70), 8.0
# An image is made when it arrives, which may be after later commands.
REMEMBERED_MOVES = 20


class Head:
    """Each joint runs to its target at its own steady speed."""

    def __init__(self, limits: PtzSettings) -> None:
        self._limits = limits
        self._moves = deque([(0.0, Aim(), Aim())], REMEMBERED_MOVES)

    @property
    def target(self) -> Aim:
        return self._moves[-1][2]

    def command(self, stamp: float, target: Aim) -> None:
        self._moves.append((stamp, self.at(stamp), self._limits.clip(target)))

    def at(self, stamp: float) -> Aim:
        begun = (move for move in reversed(self._moves) if move[0] <= stamp)
        since, start, target = next(begun, self._moves[0])
        reach = max(stamp - since, 0) * np.array([PAN_RAD_S, TILT_RAD_S, ZOOM_PER_S])
        return Aim(*np.clip(target, start - reach, start + reach).tolist())


def mount(aim: Aim) -> Mount:
    return Mount(FRAME, BASE_FROM_HEAD @ aim.head_from_optical())
