"""The inputs of a behaviour, and the commands that it returns."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

from salient_slam.core.arrays import Array, Pose
from salient_slam.core.pan_tilt import Aim
from salient_slam.core.records import ForwardFrame

SETTLE_S = 0.25
"""After the joints report rest, a head still shakes and an exposure may still be under way."""


@dataclass(frozen=True)
class GoalStatus:
    """What the navigator reports of the latest goal."""

    state: Literal["active", "succeeded", "aborted", "cancelled", "unavailable"]
    """After `aborted` another goal may succeed. An `unavailable` navigator takes none."""
    reason: str = ""


@dataclass(frozen=True, eq=False)
class Senses:
    """The latest inputs. A field is None if it has not arrived or is out of date."""

    stamp: float
    """The present, on the clock of the images."""
    map_from_base: Pose | None
    aim: Aim | None
    """As the joints report it. A fixed camera is always at `Aim()`."""
    frame: ForwardFrame | None
    echoes: Array | None = None
    """(n, 2) m: the laser's, in the base frame."""
    pose_stamp: float | None = None
    """When `map_from_base` held, if not at `stamp`. A busy estimator falls behind."""
    goal_status: GoalStatus | None = None
    """None from a navigator that reports nothing."""


@dataclass(frozen=True, eq=False)
class Goal:
    """Where the robot is to drive. It replaces the goal before it."""

    map_from_base: Pose


class Stop(Goal):
    """Cancels the goal. A navigator that cannot cancel is sent to this pose, the robot's own."""


Command: TypeAlias = Goal | Aim
