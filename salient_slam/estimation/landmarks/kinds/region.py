"""Salient regions as landmarks.

A region's rectangle shifts from view to view, so its centre is no fixed point. The landmark is
instead a frame (x, y, heading) that carries the region's keypoints. A sighting measures the
centroid of whichever keypoints were matched, and the model predicts that same centroid.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import compress
from typing import ClassVar

import numpy as np

from salient_slam.core.arrays import Array, Pose
from salient_slam.core.calibration import DISPARITY, FOCAL, PITCH, ROLL
from salient_slam.core.geometry import se2, se3
from salient_slam.core.records import Observations
from salient_slam.estimation.filter.roles import POSE, Roles
from salient_slam.estimation.landmarks.kinds.constellation import (
    TURN_SIGMA,
    Constellation,
    agreeing,
    fit_turned,
    match_descriptors,
    unit_descriptors,
)
from salient_slam.estimation.landmarks.kinds.range_bearing import RangeBearing
from salient_slam.estimation.landmarks.landmark import (
    Discovery,
    Landmark,
    Match,
    Observer,
    Place,
)

MIN_MATCHES = 5
MIN_KEYPOINTS = 8
MAX_KEYPOINTS = 120
RADIUS_M = 0.6
MAX_DISCOVERIES = 4
# Errors that all keypoints of a sighting share, and that their number cannot average away:
# calibration and timing in bearing, and a common share of the stereo error in range.
SHARED_BEARING_SIGMA = 0.0015
SHARED_RANGE_SHARE = 0.4
MIN_TURN_SIGMA = 0.03
# Inflates keypoint noise in refining a region's shape: successive stereo errors are correlated.
SHAPE_NOISE_INFLATION = 3.0
# Two landmarks that put the same keypoints this close are one thing, mapped twice.
DUPLICATE_M = 0.25
# A region this far from where it is expected may be the next door of the same make.
LOOK_ALIKE_M = 0.75
EVIDENCE = 1.4
MAX_GUESSES = 2


@dataclass(eq=False)
class SalientRegion:
    name: ClassVar[str] = "region"
    roles: ClassVar[Roles] = POSE
    keypoints: Constellation
    """In the landmark's frame."""
    usefulness: Array
    """For each keypoint: how often it has matched."""
    height_m: float

    def place(self, mean: Array) -> Place:
        return Place(mean[:2], np.eye(2, 3), self.height_m)


@dataclass(frozen=True, eq=False)
class RegionSighting:
    """The range and bearing of a point that is fixed in the landmark's frame."""

    centroid: RangeBearing
    offset: Array
    """That point, as (x, y, 0)."""
    by_errors: Array
    """The Jacobian of the measured range and bearing by the camera's errors."""

    @property
    def noise(self) -> Array:
        return self.centroid.noise

    def compare(self, observer: Observer, landmark: Array) -> tuple[Array, Array, Array]:
        point = se2.compose(landmark, self.offset)[:2]
        residual, by_pose, by_point = self.centroid.compare(observer[:3], point)
        return (
            residual + self.by_errors @ observer[3:],
            np.hstack([by_pose, -self.by_errors]),
            by_point @ se2.compose_jacobians(landmark, self.offset)[0][:2],
        )


class RegionFrameModel:
    """The stereo keypoints of one frame's salient regions."""

    turn_reach: ClassVar[float] = 0.3
    camera_errors: ClassVar[tuple[int, ...]] = (ROLL, PITCH, FOCAL, DISPARITY)

    def __init__(self, observations: Observations, observer: Observer, covariance: Array) -> None:
        rows, mount = observations.rows, observations.mount.base_from_sensor
        self._pose, self._covariance = observer[:3], covariance
        self._camera = np.array([*mount[:2, 3], 0])
        self._facing = math.atan2(mount[1, 2], mount[0, 2])
        self._regions = rows["region"]
        self._units = unit_descriptors(rows["descriptor"])
        optical = np.column_stack([rows["x"], rows["y"], rows["z"]]).astype(float)
        points = se3.apply(mount, optical)
        self._by_errors = _by_camera_errors(optical, rows["disparity"], mount[:3, :3])
        rays = points[:, :2] - self._camera[:2]
        ranges = np.maximum(np.linalg.norm(rays, axis=1), 1e-3)
        along = rays * (rows["range_sigma"] / ranges)[:, None]
        across = rays[:, ::-1] * (-1, 1) * rows["bearing_sigma"][:, None]
        covariances = along[:, :, None] * along[:, None] + across[:, :, None] * across[:, None]
        self._seen = Constellation(rows["descriptor"], points, covariances + 1e-8 * np.eye(2))
        self._reach_m = ranges.max()
        self._bearings = se2.wrap(np.arctan2(rays[:, 1], rays[:, 0]) - self._facing)
        self._pairs: dict[Landmark, tuple[Array, Array]] = {}

    def matches(self, landmarks: Sequence[Landmark]) -> list[Match]:
        for landmark in self._in_view(landmarks):
            stored, seen = self._recognise(landmark)
            if len(seen) >= MIN_MATCHES:
                self._pairs[landmark] = stored, seen
        matches: list[Match] = []
        owners = np.full(len(self._seen), -1)
        for landmark in sorted(self._pairs, key=lambda landmark: landmark.id):
            stored, seen = self._pairs[landmark]
            sighting = self._sighting(landmark, stored, seen)
            shared = owners[seen][owners[seen] >= 0]
            if len(seen) - len(shared) >= max(MIN_MATCHES, len(shared)):
                owners[seen] = len(matches)
                matches.append(self._match(len(matches), landmark, sighting))
                continue
            rival = matches[np.bincount(shared).argmax()]
            match = self._match(rival.source, landmark, sighting)
            if (
                np.linalg.norm(self._implied_shift(match) - self._implied_shift(rival))
                > DUPLICATE_M
            ):
                matches.append(match)
        return matches

    def learn(self, match: Match, observer: Observer) -> None:
        """Refine the matched keypoints, and adopt their new neighbours for later viewpoints."""
        region: SalientRegion = match.landmark.feature
        known = region.keypoints
        stored, seen = self._pairs[match.landmark]
        # Placed by the matched keypoints themselves, so no error of the pose enters the shape.
        here = self._seen.moved(np.array([0, 0, observer[2] - match.landmark.mean[2]]))
        weights = _weights(known[stored], here[seen])
        here.points += weights @ (known.points[stored] - here.points[seen])

        prior = known.covariances[stored]
        gains = prior @ np.linalg.inv(prior + SHAPE_NOISE_INFLATION * here.covariances[seen])
        errors = (here.points[seen] - known.points[stored])[:, :2, None]
        known.points[stored, :2] += (gains @ errors)[..., 0]
        known.covariances[stored] = prior - gains @ prior
        region.usefulness[stored] += 1

        is_new = np.isin(self._regions, self._regions[seen]) & ~self._claimed(self._pairs)
        is_new &= np.linalg.norm(here.points[:, :2], axis=1) < RADIUS_M
        adopted = here[np.flatnonzero(is_new)[: MAX_KEYPOINTS // 6]]
        keep = np.argsort(region.usefulness, kind="stable")[len(adopted) - MAX_KEYPOINTS :]
        region.keypoints = known[keep].joined(adopted)
        region.usefulness = np.append(region.usefulness[keep], np.zeros(len(adopted)))

    def discoveries(self, explained: Sequence[Match], observer: Observer) -> list[Discovery]:
        """One landmark for each compact group of keypoints that no known landmark is near."""
        points = self._seen.points
        free = np.ones(len(points), bool)
        for match in explained:
            seen = self._pairs[match.landmark][1]
            free &= ~self._around(points[seen].mean(axis=0), self._regions[seen])
            free[seen] = False
        found: list[Discovery] = []
        while free.sum() >= MIN_KEYPOINTS and len(found) < MAX_DISCOVERIES:
            candidates = np.flatnonzero(free)
            flat = points[candidates, :2]
            together = np.linalg.norm(flat[:, None] - flat, axis=2) < RADIUS_M
            together &= self._regions[candidates, None] == self._regions[candidates]
            members = candidates[together[together.sum(axis=1).argmax()]]
            if len(members) < MIN_KEYPOINTS:
                break
            found.append(self._discover(members[:MAX_KEYPOINTS], observer))
            free[members] = False
        return found

    def locate(self, landmarks: Sequence[Landmark]) -> list[tuple[Pose, Array]]:
        """A pose from each recognised region: tight in range, loose along the circle around it."""
        guesses = []
        for landmark in landmarks:
            known: Constellation = landmark.feature.keypoints
            stored, seen = match_descriptors(unit_descriptors(known.descriptors), self._units)
            if len(seen) >= MIN_KEYPOINTS and (fit := fit_turned(known[stored], self._seen[seen])):
                pose = se2.compose(landmark.mean, fit[1])
                x, y = pose[:2] - landmark.mean[:2]
                orbit = TURN_SIGMA * np.array([-y, x, 1])
                guesses.append((fit[0], pose, np.outer(orbit, orbit) + np.diag([0.01, 0.01, 1e-4])))
        guesses.sort(key=lambda guess: -guess[0])
        return [
            (pose, covariance)
            for count, pose, covariance in guesses[:MAX_GUESSES]
            if count >= MIN_KEYPOINTS
        ]

    def _match(self, source: int, landmark: Landmark, sighting: RegionSighting) -> Match:
        match = Match(source, landmark, sighting, evidence=EVIDENCE, may_move=True)
        is_far = np.linalg.norm(self._implied_shift(match)) > LOOK_ALIKE_M
        return replace(match, needs_corroboration=bool(is_far))

    def _in_view(self, landmarks: Sequence[Landmark]) -> list[Landmark]:
        """Those in the direction of some keypoint, with room for a slip of the wheels."""
        if not landmarks:
            return []
        camera = se2.compose(self._pose, self._camera + np.array([0, 0, self._facing]))
        x, y, _ = se2.between(camera, np.array([landmark.mean for landmark in landmarks])).T
        ranges, bearings = np.hypot(x, y), np.arctan2(y, x)
        slack_m = 2 * RADIUS_M + 3 * math.sqrt(self._covariance[:2, :2].trace())
        slack = 0.3 + 3 * math.sqrt(self._covariance[2, 2]) + slack_m / np.maximum(ranges, 0.1)
        off = np.abs(se2.wrap(bearings[:, None] - self._bearings)).min(axis=1)
        visible = (off < slack) & (ranges < 1.3 * self._reach_m + slack_m)
        return list(compress(landmarks, visible))

    def _recognise(self, landmark: Landmark) -> tuple[Array, Array]:
        known: Constellation = landmark.feature.keypoints
        stored, seen = match_descriptors(unit_descriptors(known.descriptors), self._units)
        if len(seen) < MIN_MATCHES:
            return stored, seen
        turned = known[stored].moved(np.array([0, 0, landmark.mean[2] - self._pose[2]]))
        turn_sigma = math.sqrt(MIN_TURN_SIGMA**2 + self._covariance[2, 2])
        inliers = agreeing(turned, self._seen[seen], turn_sigma)
        return stored[inliers], seen[inliers]

    def _sighting(self, landmark: Landmark, stored: Array, seen: Array) -> RegionSighting:
        known: Constellation = landmark.feature.keypoints[stored]
        turned = known.moved(np.array([0, 0, landmark.mean[2] - self._pose[2]]))
        here = self._seen[seen]
        weights = _weights(known, here)
        offset = np.array([*(weights @ known.points[:, :2]), 0])
        centroid = self._centroid(here, weights, turned.covariances)
        return RegionSighting(centroid, offset, self._polar_by_errors(centroid, seen, weights))

    def _polar_by_errors(self, centroid: RangeBearing, seen: Array, weights: Array) -> Array:
        to_polar = se2.rotation(-centroid.bearing) / np.array([[1], [centroid.range_m]])
        return np.asarray(to_polar @ np.einsum("n,nij->ij", weights, self._by_errors[seen]))

    def _centroid(self, here: Constellation, weights: Array, shape_noise: Array) -> RangeBearing:
        x, y = weights @ here.points[:, :2] - self._camera[:2]
        range_m, bearing = max(math.hypot(x, y), 1e-3), math.atan2(y, x)
        to_polar = se2.rotation(-bearing) / np.array([[1], [range_m]])
        own = np.einsum("n,nij->ij", weights**2, here.covariances + shape_noise)
        typical = to_polar @ np.einsum("n,nij->ij", weights, here.covariances) @ to_polar.T
        shared = np.diag([SHARED_RANGE_SHARE**2 * typical[0, 0], SHARED_BEARING_SIGMA**2])
        return RangeBearing(self._camera, range_m, bearing, to_polar @ own @ to_polar.T + shared)

    def _discover(self, seen: Array, observer: Observer) -> Discovery:
        keypoints, pose = self._seen[seen], observer[:3]
        weights = _weights(keypoints, keypoints)
        centre, centroid = (
            weights @ keypoints.points,
            self._centroid(keypoints, weights, np.zeros(1)),
        )
        by_errors = self._polar_by_errors(centroid, seen, weights)
        range_m, bearing = (centroid.range_m, centroid.bearing) + by_errors @ observer[3:]
        point, by_pose, noise = replace(centroid, range_m=range_m, bearing=bearing).locate(pose)
        by_polar = se2.rotation(pose[2] + bearing) * (1, range_m)
        shape = keypoints.moved(np.array([*-centre[:2], 0]))
        return Discovery(
            SalientRegion(shape, np.zeros(len(shape)), float(centre[2])),
            np.append(point, pose[2]),
            np.vstack([np.hstack([by_pose, by_polar @ by_errors]), np.eye(len(observer))[2]]),
            np.pad(noise, (0, 1)) + np.diag([0, 0, 1e-4]),
        )

    def _implied_shift(self, match: Match) -> Array:
        """How far the map has the matched keypoints from where they are seen."""
        stored, seen = self._pairs[match.landmark]
        mapped = se2.apply(match.landmark.mean, match.landmark.feature.keypoints.points[stored])
        return np.asarray((mapped - se2.apply(self._pose, self._seen.points[seen])).mean(axis=0))

    def _claimed(self, pairs: dict[Landmark, tuple[Array, Array]]) -> Array:
        claimed = np.zeros(len(self._seen), bool)
        for _, seen in pairs.values():
            claimed[seen] = True
        return claimed

    def _around(self, centre: Array, regions: Array) -> Array:
        near = np.linalg.norm(self._seen.points[:, :2] - centre[:2], axis=1) < 1.3 * RADIUS_M
        return np.asarray(near & np.isin(self._regions, regions))


def _by_camera_errors(optical: Array, disparities: Array, base_from_optical: Array) -> Array:
    """(n, 2, 4): how each keypoint's x and y in the base follow `camera_errors`."""
    rays, is_stereo = optical @ base_from_optical.T, disparities > 0
    jacobian = np.zeros((len(rays), 2, 4))
    jacobian[:, 1, 0], jacobian[:, 0, 1] = -rays[:, 2], rays[:, 2]
    jacobian[:, :, 2] = (
        optical[:, 2:] * base_from_optical[:2, 2] - rays[:, :2] * ~is_stereo[:, None]
    )
    jacobian[is_stereo, :, 3] = -rays[is_stereo, :2] / disparities[is_stereo, None]
    return jacobian


def _weights(first: Constellation, second: Constellation) -> Array:
    """Normalised inverse-variance weights of matched keypoints."""
    weights = 1 / np.trace(first.covariances + second.covariances, axis1=1, axis2=2)
    return np.asarray(weights / weights.sum())
