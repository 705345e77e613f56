"""Loop closures: as they are proposed to the back end, and what became of them."""

from dataclasses import dataclass, field
from enum import Enum

import numpy as np

from salient_slam.core.arrays import Array, Pose

OPEN_SIGMA_M = 30.0
"""The sigma of a direction that a match does not fix, such as that along a corridor."""


@dataclass(frozen=True, eq=False)
class Closure:
    """The claim that the robot is at a place where it has been before.

    Propose every match that fits, rivals too: they are what shows that a place is ambiguous.
    """

    sensor: str
    earlier: float
    stamp: float
    """Both on the odometry's clock. `earlier` is any stamp on the path, a loaded map's too."""
    step: Pose
    """The base at `stamp`, seen from the base at `earlier`."""
    covariance: Array
    """Along the axes of the base at `earlier`. See `OPEN_SIGMA_M`."""
    is_tracking: bool = False
    """True if it was found by local alignment from the estimate, on ground already recognised."""
    evidence: float = 1.0
    """How distinctive the match is: 1 for an ordinary view that fixes the pose, less for a bare
    one, and up to 4 for one that could hardly be of another place. Closures that agree add up,
    once for each metre or so of the path."""


class Status(Enum):
    ACCEPTED = "accepted"
    REFUSED = "refused"
    SWITCHED_OFF = "switched off"


@dataclass(frozen=True, eq=False)
class ClosureReport:
    """What became of a set of closures that agree with each other."""

    sensor: str
    earlier: float
    stamp: float
    status: Status
    reason: str
    shift_m: float
    turn_rad: float
    """The correction that it asked for."""
    evidence: float
    ends: Array = field(default_factory=lambda: np.zeros((2, 2)))
    """Where the path is at the two stamps."""

    @property
    def outcome(self) -> str:
        return f"{self.status.value.capitalize()}: {self.reason}"
