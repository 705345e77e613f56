"""The life of landmarks: probation, removal, and sleep outside the filter while far away."""

from dataclasses import dataclass

import numpy as np

from salient_slam.core import se2
from salient_slam.core.arrays import Array, Pose, Rows
from salient_slam.core.records import LANDMARK_KINDS, LANDMARK_ROW
from salient_slam.estimation.gaussian import Block, Gaussian
from salient_slam.estimation.landmark import Discovery, Landmark

PROBATION_S = 2.0
# A landmark is expected only from near a pose that it was seen from. That allows for walls in
# between and for the field of view without modelling either.
VIEWPOINT_REACH = np.array([0.3, 0.3, 0.15])
MAX_VIEWPOINTS = 48
# A sighting makes up for this many misses, so a landmark seen under a fifth of the time goes.
SIGHTING_CREDIT = 4.0
MAX_DOUBT = 25.0
# Misses from one spot count once (m or rad): something may be standing in the way.
MISS_SPACING = 0.1
SENSOR_REACH_M = 15.0
# The filter holds this many groups of the size that go to sleep together.
GROUPS = 6


@dataclass(frozen=True, eq=False)
class _Sleepers:
    """Landmarks that left the filter together, and keep their joint covariance."""

    landmarks: list[Landmark]
    covariance: Array
    positions: Array


class LandmarkMap:
    """All landmarks. At most `capacity` stay in the filter, which keeps a frame's cost flat."""

    def __init__(self, state: Gaussian, capacity: int, probation_sightings: int) -> None:
        self._state, self._capacity, self._probation = state, capacity, probation_sightings
        self._awake: list[Landmark] = []
        self._asleep: list[_Sleepers] = []
        self._next_id = 0
        self._now = -np.inf
        self.removed = 0
        """Confirmed landmarks that were given up."""

    def near(self, kind: str, pose: Pose) -> list[Landmark]:
        """The landmarks of a kind that could be in view, with current means."""
        self.refresh()
        found = list(self._awake)
        for group in self._asleep:
            within = np.linalg.norm(group.positions - pose[:2], axis=1) < SENSOR_REACH_M
            found += [group.landmarks[i] for i in np.flatnonzero(within)]
        return [landmark for landmark in found if landmark.kind == kind]

    def refresh(self) -> None:
        for landmark in self._awake:
            landmark.mean = self._state.mean[landmark.block]

    def add(self, kind: str, new: Discovery, stamp: float, observer: Block) -> Landmark:
        """Start a landmark on probation: it is estimated, but cannot move the robot yet."""
        block = self._state.add(new.mean, new.noise, new.feature.roles, observer, new.by_observer)
        landmark = Landmark(self._next_id, kind, new.feature, new.mean, block, stamp)
        self._next_id += 1
        self._awake.append(landmark)
        return landmark

    def block(self, landmark: Landmark) -> Block:
        """Where a landmark is in the state. Wakes it, and those that fell asleep with it."""
        if landmark.block is None:
            group = next(group for group in self._asleep if landmark in group.landmarks)
            self._asleep.remove(group)
            for member in group.landmarks:
                size, member.woken_at = len(member.mean), self._now
                member.block = self._state.add(
                    member.mean, np.zeros((size, size)), member.feature.roles
                )
            self._state.disturb(
                np.concatenate([self.block(m) for m in group.landmarks]), group.covariance
            )
            self._awake += group.landmarks
        assert landmark.block is not None
        return landmark.block

    def seen(self, landmark: Landmark, stamp: float, pose: Pose) -> None:
        landmark.sightings += 1
        landmark.last_seen = max(landmark.last_seen, stamp)
        landmark.doubt = max(landmark.doubt - SIGHTING_CREDIT, 0)
        landmark.confirmed |= landmark.sightings >= self._probation
        if not _is_expected(landmark, pose):
            landmark.viewpoints = np.vstack([landmark.viewpoints[1 - MAX_VIEWPOINTS :], pose])

    def missed(self, landmark: Landmark, pose: Pose) -> None:
        """Note that a frame did not show a landmark."""
        if landmark.block is None or not _is_expected(landmark, pose):
            return
        if landmark.missed_from is None or np.abs(landmark.missed_from - pose).max() > MISS_SPACING:
            landmark.doubt += 1
            landmark.missed_from = pose

    def tidy(self, stamp: float) -> None:
        """Drop what failed probation or keeps being missed, and make room in the filter."""
        self._now = stamp
        for landmark in list(self._awake):
            failed = not landmark.confirmed and stamp - landmark.last_seen > PROBATION_S
            if failed or landmark.doubt > MAX_DOUBT:
                self.remove(landmark)
        confirmed = [landmark for landmark in self._awake if landmark.confirmed]
        if len(confirmed) > self._capacity:
            confirmed.sort(key=lambda landmark: max(landmark.last_seen, landmark.woken_at))
            for start in range(
                0, len(confirmed) - self._capacity, size := self._capacity // GROUPS
            ):
                self._put_to_sleep(confirmed[start : start + size])

    def remove(self, landmark: Landmark) -> None:
        self.removed += landmark.confirmed
        self._take_out(landmark)

    def rows(self) -> Rows:
        """The confirmed landmarks, by id."""
        self.refresh()
        entries = [(lm, self._state.marginal(self.block(lm))) for lm in self._awake if lm.confirmed]
        entries += [(lm, lm.covariance) for group in self._asleep for lm in group.landmarks]
        rows = []
        for landmark, covariance in sorted(entries, key=lambda entry: entry[0].id):
            place = landmark.feature.place(landmark.mean)
            (var_x, cov_xy), (_, var_y) = place.jacobian @ covariance @ place.jacobian.T
            about = (landmark.id, LANDMARK_KINDS.index(landmark.feature.name), landmark.sightings)
            rows.append(
                (*place.xy, place.height_m, var_x, cov_xy, var_y, *about, *place.half_extent)
            )
        return np.array(rows, LANDMARK_ROW)

    def _put_to_sleep(self, landmarks: list[Landmark]) -> None:
        self.refresh()
        covariance = self._state.marginal(np.concatenate([self.block(lm) for lm in landmarks]))
        positions = np.array([lm.feature.place(lm.mean).xy for lm in landmarks])
        self._asleep.append(_Sleepers(landmarks, covariance, positions))
        for landmark in landmarks:
            landmark.covariance = self._state.marginal(self.block(landmark))
            self._take_out(landmark)

    def _take_out(self, landmark: Landmark) -> None:
        self._state.remove(self.block(landmark))
        self._awake.remove(landmark)
        landmark.block = None


def _is_expected(landmark: Landmark, pose: Pose) -> bool:
    offsets = landmark.viewpoints - pose
    offsets[:, 2] = se2.wrap(offsets[:, 2])
    return bool((np.abs(offsets) < VIEWPOINT_REACH).all(axis=1).any())
