"""What a kind of landmark must provide to take part in the filter."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple, Protocol

import numpy as np

from salient_slam.core.arrays import Array, Pose
from salient_slam.core.records import Observations
from salient_slam.estimation.filter.gaussian import Block
from salient_slam.estimation.filter.roles import Roles

Observer = Array
"""The robot's pose, followed by the `extrinsics_errors` that the `FrameModel` declares."""


@dataclass(frozen=True, eq=False)
class Place:
    """Where a landmark is in the map."""

    xy: Array
    jacobian: Array
    """Of `xy`, by the landmark's numbers."""
    height_m: float
    half_extent: Array = field(default_factory=lambda: np.zeros(2))
    """From the middle of a line to one end."""


class ExtrinsicsError(NamedTuple):
    """An error that all sightings of a frame share, as two sigmas."""

    lasting: float
    """The filter learns this part."""
    per_frame: float


class Feature(Protocol):
    """All of a landmark that is not in the state: its looks, and how its numbers are read."""

    name: ClassVar[str]
    """One of `LANDMARK_KINDS`."""

    @property
    def roles(self) -> Roles: ...

    def place(self, mean: Array) -> Place: ...


class Sighting(Protocol):
    """One measurement of one landmark, together with its model."""

    @property
    def noise(self) -> Array:
        """The covariance of the measurement."""

    def compare(self, observer: Observer, mean: Array) -> tuple[Array, Array, Array]:
        """Measured minus predicted, and the prediction's Jacobians by observer and landmark."""


@dataclass(eq=False)
class Landmark:
    """One entry of the map."""

    id: int
    kind: str
    """Of the observations that show it."""
    feature: Any
    """A `Feature` of that kind."""
    mean: Array
    """As of the latest frame; the filter holds the master copy while `block` is set."""
    local_covariance: Array
    """Of `mean`, given the pose from which it was last seen."""
    last_seen: float
    block: Block | None = None
    woken_at: float = -np.inf
    covariance: Array = field(default_factory=lambda: np.zeros((0, 0)))
    """Of `mean`, while it sleeps."""
    turned: float = 0.0
    """How far loop closures have turned it."""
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
    period: float = np.inf
    """For part of a repeating pattern: its pitch, in the units of the first two residuals."""
    evidence: float = 1.0
    """How much it says about where in the world the robot is: 0 for part of a pattern."""
    sees_scale: bool = True
    """False if what it seems to say about the size of the map is mostly its own errors."""
    needs_company: bool = False
    """True if it could well be chance, unless a few more such matches agree with it."""


@dataclass(frozen=True, eq=False)
class Discovery:
    """A new landmark, placed from one sighting."""

    feature: Feature
    mean: Array
    by_observer: Array
    """The Jacobian of `mean`."""
    noise: Array
    """The covariance of `mean` if the observer were exact."""


class FrameModel(Protocol):
    """One frame's observations, read as one kind of landmark. See `kinds` for examples."""

    extrinsics_errors: ClassVar[tuple[ExtrinsicsError, ...]]
    turn_reach: ClassVar[float]
    """How far the robot can turn, in rad, and still see most of what it saw."""

    def __init__(self, observations: Observations, observer: Observer, covariance: Array) -> None:
        """The observer and its covariance are those before this frame corrects them."""

    def matches(self, landmarks: Sequence[Landmark]) -> list[Match]:
        """Every pairing that appearance allows. Geometry is judged by the filter."""

    def learn(self, match: Match, observer: Observer) -> None:
        """Update a landmark's feature from an accepted match."""

    def discoveries(self, explained: Sequence[Match], observer: Observer) -> list[Discovery]:
        """New landmarks from what these matches leave over."""

    def locate(self, landmarks: Sequence[Landmark]) -> list[tuple[Pose, Array]]:
        """Poses, with covariances, from which the frame might have been taken. Uses no prior."""
