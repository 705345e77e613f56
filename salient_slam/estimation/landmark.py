"""What a kind of landmark must provide to take part in the filter."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from salient_slam.core.arrays import Array, Pose
from salient_slam.core.records import Observations
from salient_slam.estimation.gaussian import Block


class Shape(Protocol):
    """How a landmark's numbers in the state are to be read."""

    @property
    def vectors(self) -> tuple[int, ...]:
        """Offsets of the (x, y) pairs that turn with the map."""

    def position(self, landmark: Array) -> tuple[Array, Array]:
        """(x, y) in the map, and its Jacobian."""


class Sighting(Protocol):
    """One measurement of one landmark, together with its model."""

    @property
    def noise(self) -> Array:
        """The covariance of the measurement."""

    def compare(self, pose: Pose, landmark: Array) -> tuple[Array, Array, Array]:
        """Measured minus predicted, and the prediction's Jacobians by pose and by landmark."""


@dataclass(eq=False)
class Landmark:
    """One entry of the map."""

    id: int
    kind: str
    shape: Shape
    appearance: Any
    """Whatever its kind needs to recognise it again."""
    mean: Array
    """As of the latest frame; the filter holds the master copy while `block` is set."""
    block: Block | None
    last_seen: float
    height_m: float = 0.0
    confirmed: bool = False
    sightings: int = 1
    doubt: float = 0.0
    """Rises when it should be seen and is not; falls when it is seen."""
    missed_from: Pose | None = None
    viewpoints: Pose = field(default_factory=lambda: np.empty((0, 3)))
    """Poses from which it has been seen, and should be again."""


@dataclass(frozen=True, eq=False)
class Match:
    """The proposal that something in the frame is a known landmark."""

    source: int
    """Which thing in the frame. Matches with one source are rivals."""
    landmark: Landmark
    sighting: Sighting


@dataclass(frozen=True, eq=False)
class Discovery:
    """A new landmark, placed from one sighting."""

    shape: Shape
    appearance: Any
    mean: Array
    by_pose: Array
    """The Jacobian of `mean` by the robot's pose."""
    noise: Array
    """The covariance of `mean` if that pose were exact."""
    height_m: float


class View(Protocol):
    """One frame's observations, read as one kind of landmark. See `kinds` for examples."""

    def __init__(self, observations: Observations, pose: Pose, covariance: Array) -> None:
        """`pose` and `covariance` are the robot's, before this frame corrects them."""

    def matches(self, landmarks: Sequence[Landmark]) -> list[Match]:
        """Every pairing that appearance allows. Geometry is judged by the filter."""

    def learn(self, match: Match, pose: Pose) -> None:
        """Update a landmark's appearance from an accepted match."""

    def discoveries(self, explained: Sequence[Match], pose: Pose) -> list[Discovery]:
        """New landmarks from what these matches leave over."""
