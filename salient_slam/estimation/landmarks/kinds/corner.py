"""Harris corners in attention regions: bearing-only landmarks, so one forward camera will do.

A landmark is an anchored inverse-depth point (x, y, azimuth, rise, inverse range), where rise is
the tangent of the elevation. The observer's last two numbers are errors of roll and pitch.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress
from typing import ClassVar

import numpy as np

from salient_slam.core.arrays import Array, Pose, Rows
from salient_slam.core.calibration import PITCH, ROLL
from salient_slam.core.geometry import se2
from salient_slam.core.observations.corners import EXPECTED_ROW
from salient_slam.core.records import Observations, PoseEstimate
from salient_slam.estimation.filter import roles
from salient_slam.estimation.filter.roles import Roles
from salient_slam.estimation.landmarks import viewpoints
from salient_slam.estimation.landmarks.kinds.constellation import unit_descriptors
from salient_slam.estimation.landmarks.landmark import (
    Discovery,
    Landmark,
    Match,
    Observer,
    Place,
)

MIN_SIMILARITY = 0.88  # between unit descriptors
MAX_CANDIDATES = 3
MAX_DESCRIPTORS = 4
# A descriptor less similar than this to all stored ones is stored too.
NEW_DESCRIPTOR_SIMILARITY = 0.95
BEARING_FLOOR = 0.001
# The relative sigma of a new inverse range. It is wide so that the triangulated range serves only
# as a linearisation point, and its rays are not counted twice.
INVERSE_RANGE_SHARE = 0.35
# A corner without a range starts at once, as anything from about 1 m to infinity. Its bearing
# holds the heading in a turn, where there never is the parallax to triangulate it.
UNKNOWN_INVERSE_RANGE, UNKNOWN_INVERSE_SIGMA = 0.4, 0.25
MIN_INVERSE_RANGE = 0.02
ENOUGH_CORNERS = 12
MIN_SEPARATION_RAD = 0.04
EVIDENCE = 0.9
EXPECT_REACH = np.array([0.8, 0.8, 0.5])
MAX_EXPECTED = 10
UNSEEN_S = 1.0
MAX_REACH = np.array([1.8, 1.8, 1.0])
STALE_S = 5.0
GUESS_SIGMAS = np.array([0.5, 0.5, 0.2])


@dataclass(eq=False)
class Corner:
    name: ClassVar[str] = "corner"
    roles: ClassVar[Roles] = (*roles.POINT, roles.ANGLE, roles.PLAIN, roles.INVERSE_LENGTH)
    looks: Rows
    """Its descriptors: the rows of a few observations."""
    camera_height_m: float

    def place(self, mean: Array) -> Place:
        range_m = 1 / max(mean[4], MIN_INVERSE_RANGE)
        ray, left = range_m * se2.rotation(mean[2]).T
        jacobian = np.column_stack([np.eye(2), left, np.zeros(2), -range_m * ray])
        return Place(mean[:2] + ray, jacobian, self.camera_height_m + range_m * mean[3])


@dataclass(frozen=True, eq=False)
class CornerSighting:
    """A ray from the camera, as its azimuth from the base's x and its rise per metre."""

    camera_xy: Array
    azimuth: float
    rise: float
    noise: Array

    def compare(self, observer: Observer, mean: Array) -> tuple[Array, Array, Array]:
        seen, jacobian = self._in_map(observer)
        (ray, left), baseline = se2.rotation(mean[2]).T, mean[:2] - seen[:2]
        x, y = ray + mean[4] * baseline  # towards the corner, in units of its first range
        length = max(math.hypot(x, y), 1e-6)
        by_direction = (
            np.array([[-y, x], [-mean[3] * x / length, -mean[3] * y / length]]) / length**2
        )
        residual = np.array([se2.wrap(seen[2] - math.atan2(y, x)), seen[3] - mean[3] / length])
        by_landmark = by_direction @ np.column_stack([mean[4] * np.eye(2), left, (0, 0), baseline])
        by_landmark[1, 3] = 1 / length
        return residual, -mean[4] * by_direction @ jacobian[:2] - jacobian[2:], by_landmark

    def locate(self, observer: Observer, range_m: float) -> tuple[Array, Array, Array]:
        """A new landmark's mean, its Jacobian by the observer, and its own covariance.

        `range_m` is 0 if it is unknown.
        """
        seen, jacobian = self._in_map(observer)
        inverse = math.hypot(1, self.rise) / range_m if range_m else UNKNOWN_INVERSE_RANGE
        sigma = INVERSE_RANGE_SHARE * inverse if range_m else UNKNOWN_INVERSE_SIGMA
        noise = np.diag([0, 0, *self.noise.diagonal(), sigma**2])
        return np.append(seen, inverse), np.vstack([jacobian, np.zeros(5)]), noise

    def _in_map(self, observer: Observer) -> tuple[Array, Array]:
        """Camera x, y, azimuth and rise in the map, and their Jacobian by the observer."""
        x, y = se2.rotation(observer[2]) @ self.camera_xy
        c, s, stretch = math.cos(self.azimuth), math.sin(self.azimuth), 1 + self.rise**2
        jacobian = np.array(
            [
                [1, 0, -y, 0, 0],
                [0, 1, x, 0, 0],
                [0, 0, 1, -c * self.rise, -s * self.rise],
                [0, 0, 0, s * stretch, -c * stretch],
            ]
        )
        angles = jacobian[2:, 2:] @ observer[2:] + (self.azimuth, self.rise)
        return np.array([observer[0] + x, observer[1] + y, *angles]), jacobian


class CornerFrameModel:
    """The corners that were tracked or found top-down in one frame."""

    turn_reach: ClassVar[float] = 0.3
    camera_errors: ClassVar[tuple[int, ...]] = (ROLL, PITCH)

    def __init__(self, observations: Observations, observer: Observer, covariance: Array) -> None:
        self._rows, mount = observations.rows, observations.mount.base_from_sensor
        self._camera_xy, self._camera_height_m = mount[:2, 3], float(mount[2, 3])
        self._observer, self._stamp = observer, observations.stamp
        self._reach = np.minimum(EXPECT_REACH + 3 * np.sqrt(covariance.diagonal()[:3]), MAX_REACH)
        x, y, z = mount[:3, :3] @ np.array([self._rows[axis] for axis in "xyz"], float)
        self._azimuths, self._rises = np.arctan2(y, x), z / np.maximum(np.hypot(x, y), 1e-3)
        self._units = unit_descriptors(self._rows["descriptor"])

    def matches(self, landmarks: Sequence[Landmark]) -> list[Match]:
        """Gated by viewpoint too: a bearing cannot tell a poster from a farther copy."""
        is_near = viewpoints.expected(landmarks, self._observer[:3], self._reach)
        known = [
            lm for lm, near in zip(landmarks, is_near, strict=True) if near or not lm.confirmed
        ]
        return [
            self._match(source, known[index])
            for source, scores in enumerate(self._similarity(known).T)
            for index in np.argsort(-scores, kind="stable")[:MAX_CANDIDATES].tolist()
            if scores[index] > MIN_SIMILARITY
        ]

    def learn(self, match: Match, observer: Observer) -> None:
        corner: Corner = match.landmark.feature
        if self._similarity([match.landmark])[0, match.source] < NEW_DESCRIPTOR_SIMILARITY:
            older = (
                np.delete(corner.looks, 1) if len(corner.looks) >= MAX_DESCRIPTORS else corner.looks
            )
            corner.looks = np.concatenate([older, self._rows[[match.source]]])

    def discoveries(self, explained: Sequence[Match], observer: Observer) -> list[Discovery]:
        """As far from those in use as possible, and the triangulated ones first."""
        taken, found = list({match.source for match in explained}), []
        rays = self._azimuths + 1j * self._rises
        while len(taken) < ENOUGH_CORNERS:
            gaps = np.abs(rays[:, None] - rays[taken]).min(axis=1, initial=1)
            is_free = gaps > MIN_SEPARATION_RAD
            if not is_free.any():
                break
            source = int((is_free * (gaps + (self._rows["range"] > 0))).argmax())
            placed = self._sighting(source).locate(observer, float(self._rows["range"][source]))
            found.append(Discovery(Corner(self._rows[[source]], self._camera_height_m), *placed))
            taken.append(source)
        return found

    def locate(self, landmarks: Sequence[Landmark]) -> list[tuple[Pose, Array]]:
        """Of the poses that the best matches were seen from, the one whose bearings fit best."""
        similarity = self._similarity(landmarks)
        sources = np.flatnonzero(similarity.max(axis=0, initial=0) > MIN_SIMILARITY)
        if len(sources) < 4:
            return []
        known = [landmarks[index] for index in similarity.argmax(axis=0)[sources].tolist()]
        places = np.array([landmark.feature.place(landmark.mean).xy for landmark in known]) @ (
            1,
            1j,
        )
        poses = np.concatenate([landmark.viewpoints for landmark in known])
        cameras = se2.compose(poses, np.append(self._camera_xy, 0))[:, :2] @ (1, 1j)
        headings = np.angle(places - cameras[:, None]) - self._azimuths[sources]
        offsets = se2.wrap(headings - poses[:, 2:])
        turns = np.median(offsets, axis=1)
        best = np.minimum(np.abs(offsets - turns[:, None]), 0.1).sum(axis=1).argmin()
        return [(poses[best] + (0, 0, turns[best]), np.diag(GUESS_SIGMAS**2))]

    def _match(self, source: int, landmark: Landmark) -> Match:
        is_stale = self._stamp - landmark.last_seen > STALE_S
        sighting = self._sighting(source)
        return Match(
            source,
            landmark,
            sighting,
            evidence=EVIDENCE,
            sees_scale=False,
            needs_corroboration=is_stale,
        )

    def _similarity(self, landmarks: Sequence[Landmark]) -> Array:
        """(landmarks, sources), by each landmark's most similar descriptor."""
        if not landmarks:
            return np.empty((0, len(self._rows)))
        stored = [landmark.feature.looks["descriptor"] for landmark in landmarks]
        scores = unit_descriptors(np.concatenate(stored)) @ self._units.T
        return np.maximum.reduceat(scores, np.cumsum([0, *map(len, stored[:-1])]))

    def _sighting(self, source: int) -> CornerSighting:
        variance = float(self._rows["bearing_sigma"][source]) ** 2 + BEARING_FLOOR**2
        azimuth, rise = float(self._azimuths[source]), float(self._rises[source])
        stretch = 1 + rise**2
        return CornerSighting(
            self._camera_xy, azimuth, rise, variance * np.diag([stretch, stretch**2])
        )


def expected_corners(nearby: Sequence[Landmark], estimate: PoseEstimate | None) -> Rows:
    """The most observed corners that were seen from near this pose, but not recently."""
    if estimate is None:
        return np.empty(0, EXPECTED_ROW)
    shift_m, turn = 3 * np.sqrt([estimate.covariance[:2, :2].trace(), estimate.covariance[2, 2]])
    unseen = [lm for lm in nearby if lm.confirmed and estimate.stamp - lm.last_seen > UNSEEN_S]
    reach = EXPECT_REACH + np.array([shift_m, shift_m, turn])
    chosen = list(compress(unseen, viewpoints.expected(unseen, estimate.map_from_base, reach)))
    chosen = sorted(chosen, key=lambda landmark: -landmark.sightings)[:MAX_EXPECTED]
    rows = np.zeros(len(chosen), EXPECTED_ROW)
    for index, landmark in enumerate(chosen):
        place, row = landmark.feature.place(landmark.mean), rows[index : index + 1]
        in_base = se2.between(estimate.map_from_base, np.append(place.xy, 0))
        row["x"], row["y"], _ = se2.compose(estimate.odom_from_base, in_base)
        row["z"] = place.height_m
        row["bearing_sigma"] = 0.02 + (turn + shift_m / max(math.hypot(*in_base[:2]), 0.5)) / 3
        for name in ("descriptor", "top_down", "region_size"):
            row[name] = landmark.feature.looks[name][len(landmark.feature.looks) // 2]
    return rows
