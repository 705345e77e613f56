"""The ceiling's two landmark features. `ceiling_models` gives their parametrisation."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from salient_slam.core.arrays import Array, Rows
from salient_slam.core.geometry import se2
from salient_slam.estimation.filter import roles
from salient_slam.estimation.filter.roles import Roles
from salient_slam.estimation.landmarks.landmark import Place

# A landmark that seems higher than 14 m has no parallax: it is dirt on the lens, or a reflection.
MIN_INVERSE_HEIGHT = 0.07


@dataclass(eq=False)
class Pattern:
    """A running vote on whether a feature is part of a repeating pattern; one frame may err."""

    pitch: float = np.inf
    balance: float = 0.0

    @property
    def period(self) -> float:
        return self.pitch if self.balance > 0 else np.inf

    def note(self, period: float) -> "Pattern":
        """Add one frame's period, infinite for none. Over a third finite make it a pattern."""
        if period < np.inf:
            self.pitch = period
        self.balance += 2 if period < np.inf else -1
        return self


@dataclass(eq=False)
class Fixture:
    """A region or a lamp."""

    name: ClassVar[str] = "fixture"
    looks: Rows
    """Its descriptor: the one row that was observed nearest the zenith."""
    has_axis: bool
    camera_height_m: float
    pattern: Pattern

    @property
    def roles(self) -> Roles:
        axis = [roles.ANGLE] * self.has_axis
        return (*roles.POINT, *roles.DIRECTION, roles.INVERSE_LENGTH, *axis)

    def place(self, mean: Array) -> Place:
        height = 1 / max(mean[4], MIN_INVERSE_HEIGHT)
        jacobian = np.zeros((2, len(mean)))
        jacobian[:, :5] = np.column_stack([np.eye(2), height * np.eye(2), -(height**2) * mean[2:4]])
        return Place(mean[:2] + height * mean[2:4], jacobian, self.camera_height_m + height)


@dataclass(eq=False)
class CeilingLine:
    """A horizontal line. Its ends are outside the state, since they are seldom truly seen."""

    name: ClassVar[str] = "ceiling_line"
    roles: ClassVar[Roles] = (*roles.POINT, roles.ANGLE, roles.PLAIN, roles.INVERSE_LENGTH)
    ends: Array
    """Along the line, in normalised coordinates from the anchor, where it was first seen."""
    polarity: int
    camera_height_m: float
    pattern: Pattern

    def place(self, mean: Array) -> Place:
        height, turn = 1 / max(mean[4], MIN_INVERSE_HEIGHT), se2.rotation(mean[2])
        offset = height * turn @ (self.ends.mean(), mean[3])
        columns = [(-offset[1], offset[0]), height * turn[:, 1], -height * offset]
        half_extent = height * turn[:, 0] * (self.ends[1] - self.ends[0]) / 2
        jacobian = np.column_stack([np.eye(2), *columns])
        return Place(mean[:2] + offset, jacobian, self.camera_height_m + height, half_extent)


def repeats(feature: object) -> bool:
    """Whether a feature of any kind is part of a pattern."""
    return isinstance(feature, Fixture | CeilingLine) and feature.pattern.period < np.inf
