"""What a kind of landmark must provide to take part in the filter."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, Protocol

import numpy as np

from salient_slam.core.arrays import Array, Pose
from salient_slam.core.records import Observations
from salient_slam.estimation.filter.gaussian import Block
from salient_slam.estimation.filter.roles import Roles

Observer = Array
"""The pose of the frame that the observations are in, followed by the `camera_errors` that the
`FrameModel` declares: what is left of them after the observations were corrected."""


@dataclass(frozen=True, eq=False)
class Place:
    """Where a landmark is in the map."""

    xy: Array
    jacobian: Array
    """Of `xy`, by the landmark's numbers."""
    height_m: float
    half_extent: Array = field(default_factory=lambda: np.zeros(2))
    """From the middle of a line to one end."""


class Feature(Protocol):
    """The part of a landmark outside the state: its appearance and its parametrisation."""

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
    """The kind of the observations that measure it."""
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
    """Of `mean`, while the landmark is outside the filter's state."""
    turned: float = 0.0
    """How far loop closures have turned it."""
    confirmed: bool = False
    sightings: int = 1
    miss_score: float = 0.0
    """Rises when it is expected but not observed, and falls when it is. Too high removes it."""
    missed_from: Pose | None = None
    viewpoints: Pose = field(default_factory=lambda: np.empty((0, 3)))
    """Poses from which it has been seen, and should be again."""


@dataclass(frozen=True, eq=False)
class Match:
    """The proposal that something in the frame is a known landmark."""

    source: int
    """The index of the detection in the frame. Matches with one source exclude each other."""
    landmark: Landmark
    sighting: Sighting
    period: float = np.inf
    """For part of a repeating pattern: its pitch, in the units of the first two residuals."""
    evidence: float = 1.0
    """Its weight in confirming a relocalisation or loop closure: 0 for part of a pattern."""
    sees_scale: bool = True
    """False if the update must not correct the odometry's scale, as for a bearing alone."""
    needs_corroboration: bool = False
    """True if it may be a chance match, to be accepted only together with other such matches."""
    may_move: bool = False
    """True if the landmark could be on a person or a trolley."""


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
    """Matches one frame's observations to one kind of landmark. See `kinds` for examples."""

    camera_errors: ClassVar[tuple[int, ...]]
    """Indices into `calibration.PARAMETERS`: none, or `ROLL` and `PITCH` and perhaps more."""
    turn_reach: ClassVar[float]
    """How far the robot can turn, in rad, and still see most of what it saw."""

    def __init__(self, observations: Observations, observer: Observer, covariance: Array) -> None:
        """The observer and its covariance are those before this frame corrects them."""

    def matches(self, landmarks: Sequence[Landmark]) -> list[Match]:
        """Every match that appearance allows. Data association then tests their geometry."""

    def learn(self, match: Match, observer: Observer) -> None:
        """Update a landmark's feature from an accepted match."""

    def discoveries(self, explained: Sequence[Match], observer: Observer) -> list[Discovery]:
        """New landmarks from the detections that are not in `explained`."""

    def locate(self, landmarks: Sequence[Landmark]) -> list[tuple[Pose, Array]]:
        """Poses, with covariances, from which the frame might have been taken. Uses no prior."""
