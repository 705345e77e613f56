"""The feature tracker: regions and corners, followed through a buffer of frames."""

from collections import deque
from dataclasses import dataclass, field

import numpy as np

from salient_slam.core.arrays import Array, Transform
from salient_slam.perception.attention.view import unit
from salient_slam.perception.attention.vocus import Roi

BUFFER_FRAMES = 30
MAX_GAP_FRAMES = 2
MIN_LENGTH = 5

# Nothing is nearer to the camera; this bounds how far a feature of unknown range can shift.
_NEAREST_M = 0.5
# Ratio test: the best distance must be below this share of the next, or rows of books get mixed up.
_MAX_DISTANCE_RATIO = 0.85


@dataclass(frozen=True, eq=False)
class TrackRay:
    """A ray in the odom frame."""

    frame: int
    origin: Array
    direction: Array
    optical_axis: Array


@dataclass(eq=False)
class FeatureTrack:
    """The paper's list of tracked features: one region or corner, in the buffered frames."""

    descriptor: Array
    """As last seen."""
    sightings: deque[TrackRay] = field(default_factory=deque)
    region: Roi | None = None
    """For a corner: the top-down region that it last lay in."""
    is_attended: bool = False
    """For a corner: it has lain in a region whose own track was long enough."""

    @property
    def is_long(self) -> bool:
        return len(self.sightings) >= MIN_LENGTH


class Tracker:
    """Links features by proximity and similarity. Call `advance`, `match`, then `start`."""

    def __init__(self) -> None:
        self.landmarks: list[FeatureTrack] = []
        self._frame = 0
        self._odom_from_camera = np.eye(4)

    def advance(self, odom_from_camera: Transform) -> None:
        """Begin a frame: the buffer moves on, and landmarks missed for too long end."""
        self._frame += 1
        self._odom_from_camera = odom_from_camera
        close = self._frame - MAX_GAP_FRAMES - 1
        self.landmarks = [one for one in self.landmarks if one.sightings[-1].frame >= close]
        for landmark in self.landmarks:
            if landmark.sightings[0].frame <= self._frame - BUFFER_FRAMES:
                landmark.sightings.popleft()

    def residuals(self, rays: Array) -> Array:
        """(landmarks, rays) angular distances from where the odometry predicts each landmark.

        The range is unknown, so the prediction is an epipolar segment, from infinity to
        `_NEAREST_M`.
        """
        rotation, origin = self._odom_from_camera[:3, :3], self._odom_from_camera[:3, 3]
        last = [landmark.sightings[-1] for landmark in self.landmarks]
        far = np.reshape([sighting.direction for sighting in last], (-1, 3))
        moved = origin - np.reshape([sighting.origin for sighting in last], (-1, 3))
        arc = unit(_NEAREST_M * far - moved) - far
        seen = rays @ rotation.T
        along = arc @ seen.T - (arc * far).sum(axis=1, keepdims=True)
        lengths = (arc * arc).sum(axis=1, keepdims=True)
        share = np.clip(along / np.maximum(lengths, 1e-12), 0, 1)
        squares = 2 - 2 * far @ seen.T - 2 * share * along + share**2 * lengths
        return np.asarray(np.sqrt(np.maximum(squares, 0)))

    def match(self, rays: Array, descriptors: Array, distances: Array) -> dict[int, FeatureTrack]:
        """Append features to the landmarks that they match best, and return those by feature.

        `distances` is (landmarks, features), infinite for a pair that cannot match.
        """
        matched: dict[int, FeatureTrack] = {}
        if not distances.size:
            return matched
        padded = np.column_stack([distances, np.full(len(distances), np.inf)])
        best, runner_up = np.sort(padded, axis=1)[:, :2].T
        for index in np.argsort(best):
            feature = int(distances[index].argmin())
            if best[index] < _MAX_DISTANCE_RATIO * runner_up[index] and feature not in matched:
                matched[feature] = self.landmarks[index]
                self._append(matched[feature], rays[feature], descriptors[feature])
        return matched

    def start(self, ray: Array, descriptor: Array) -> FeatureTrack:
        """Begin a landmark with a feature of this frame."""
        self.landmarks.append(FeatureTrack(descriptor))
        self._append(self.landmarks[-1], ray, descriptor)
        return self.landmarks[-1]

    def _append(self, landmark: FeatureTrack, ray: Array, descriptor: Array) -> None:
        rotation, origin = self._odom_from_camera[:3, :3], self._odom_from_camera[:3, 3]
        landmark.descriptor = descriptor
        landmark.sightings.append(TrackRay(self._frame, origin, rotation @ ray, rotation[:, 2]))
