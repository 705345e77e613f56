"""Landmark management: probation, removal, and which landmarks are in the filter's state.

A landmark is "awake" while it is in the state. The least recently seen are marginalised out and
stored with their covariance ("asleep"), until they are matched again.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from salient_slam.core.arrays import Array, Pose, Rows
from salient_slam.core.geometry import se2
from salient_slam.core.records import LANDMARK_KINDS, LANDMARK_ROW
from salient_slam.estimation.filter import roles
from salient_slam.estimation.filter.gaussian import Block, Gaussian
from salient_slam.estimation.landmarks import viewpoints
from salient_slam.estimation.landmarks.landmark import Discovery, Landmark

PROBATION_S = 2.0
# A sighting cancels this many misses, so a landmark seen under a fifth of the time is removed.
SIGHTING_CREDIT = 4.0
MAX_MISS_SCORE = 25.0
# Misses from one spot count once (m or rad): something may be standing in the way.
MISS_SPACING = 0.1
# A sleeping landmark is a candidate within this distance of the poses it was seen from.
SEARCH_M = 3.0
# Landmarks go to sleep in groups of the filter's capacity divided by this.
GROUPS = 6
# Sigmas added to the local covariance of a landmark in a fixed map, indexed by role; m or rad.
MAP_SIGMAS = np.array([0, 0.01, 0.01, 0, 0, 0.004, 0, 0])


class LandmarkMap:
    """All landmarks. At most `capacity` stay in the filter, which keeps a frame's cost flat."""

    def __init__(self, state: Gaussian, capacity: int, probation_sightings: int) -> None:
        self._state, self._capacity, self._probation = state, capacity, probation_sightings
        self._awake: list[Landmark] = []
        self._asleep = viewpoints.ViewpointIndex()
        # Those that left the filter together keep their joint covariance, and wake together.
        self._groups: dict[int, tuple[list[Landmark], Array]] = {}
        self._sleeping_rows: dict[int, tuple[float, ...]] = {}
        self._now = -np.inf
        self.next_id = 0
        self.removed = 0
        """How many confirmed landmarks were removed."""

    def near(self, kind: str, pose: Pose, uncertainty_m: float = 0) -> list[Landmark]:
        """The landmarks of a kind that could be in view, with current means."""
        self.refresh()
        found = self._awake + self._asleep.near(pose, SEARCH_M + uncertainty_m)
        return [landmark for landmark in found if landmark.kind == kind]

    def confirmed(self) -> list[Landmark]:
        self.refresh()
        found = [*(lm for lm in self._awake if lm.confirmed), *self._asleep.by_id.values()]
        return sorted(found, key=lambda landmark: landmark.id)

    @property
    def is_all_awake(self) -> bool:
        return not self._asleep.by_id

    def refresh(self) -> None:
        for landmark in self._awake:
            landmark.mean = self._state.mean[landmark.block]

    def add(self, kind: str, new: Discovery, stamp: float, observer: Block, scale: int) -> None:
        """Start a landmark on probation: it is estimated, but cannot move the robot yet."""
        # Correlate an initial inverse depth with the odometry's scale. As independent priors, the
        # initial guesses would act as measurements of that scale.
        by_scale = -new.mean * (np.asarray(new.feature.roles) == roles.INVERSE_LENGTH)
        parents, jacobian = np.append(observer, scale), np.column_stack([new.by_observer, by_scale])
        block = self._state.add(new.mean, new.noise, new.feature.roles, parents, jacobian)
        self._awake.append(
            Landmark(self.next_id, kind, new.feature, new.mean, new.noise, stamp, block=block)
        )
        self.next_id += 1

    def block(self, landmark: Landmark) -> Block:
        """Where a landmark is in the state. Wakes it, and those that fell asleep with it."""
        if landmark.block is None:
            members, covariance = self._groups.get(landmark.id, ([landmark], landmark.covariance))
            for member in members:
                self._asleep.remove(member)
                self._groups.pop(member.id, None)
                self._sleeping_rows.pop(member.id, None)
                size, member.woken_at = len(member.mean), self._now
                empty = np.zeros((size, size))
                member.block = self._state.add(member.mean, empty, member.feature.roles)
            self._state.disturb(np.concatenate([self.block(m) for m in members]), covariance)
            self._awake += members
        assert landmark.block is not None
        return landmark.block

    def seen(self, landmark: Landmark, stamp: float, given: Block, is_expected: bool) -> None:
        """Record a sighting. The local covariance is conditioned on `given`, the pose first."""
        landmark.sightings += 1
        landmark.last_seen = max(landmark.last_seen, stamp)
        landmark.miss_score = max(landmark.miss_score - SIGHTING_CREDIT, 0)
        landmark.confirmed |= landmark.sightings >= self._probation
        if not is_expected:
            viewpoints.remember(landmark, self._state.mean[given[:3]])
        if not is_expected or landmark.sightings <= 2 * self._probation:
            local = self._state.conditional(self.block(landmark), given)
            landmark.local_covariance = local

    def missed(self, landmark: Landmark, pose: Pose) -> None:
        """Note that a frame did not show a landmark that it should have."""
        if landmark.missed_from is None or np.abs(landmark.missed_from - pose).max() > MISS_SPACING:
            landmark.miss_score += 1
            landmark.missed_from = pose
        if landmark.miss_score > MAX_MISS_SCORE:
            self.block(landmark)  # `tidy` looks only at those that are awake

    def tidy(self, stamp: float) -> None:
        """Drop what failed probation or keeps being missed, and make room in the filter."""
        self._now = stamp
        for landmark in list(self._awake):
            failed = not landmark.confirmed and stamp - landmark.last_seen > PROBATION_S
            if failed or landmark.miss_score > MAX_MISS_SCORE:
                self.removed += landmark.confirmed
                self._take_out(landmark)
        confirmed = [landmark for landmark in self._awake if landmark.confirmed]
        confirmed.sort(key=lambda landmark: max(landmark.last_seen, landmark.woken_at))
        size = self._capacity // GROUPS
        for start in range(0, len(confirmed) - self._capacity, size):
            self._put_to_sleep(confirmed[start : start + size])

    def reset(self, landmarks: Iterable[Landmark], moves: Mapping[int, Pose] | None = None) -> None:
        """Replace the map by these, moved by `moves`, asleep and with `map_covariance`."""
        for landmark in list(self._awake):
            self._take_out(landmark)
        self._asleep, self._groups, self._sleeping_rows = viewpoints.ViewpointIndex(), {}, {}
        for landmark in landmarks:
            if moves and landmark.id in moves:
                move_landmark(landmark, moves[landmark.id])
            landmark.covariance = map_covariance(landmark)
            self._asleep.add(landmark)
            self.next_id = max(self.next_id, landmark.id + 1)

    def as_mapped(self, landmarks: Sequence[Landmark]) -> list[Landmark]:
        """Copies that are as `reset` would leave them."""
        return [replace(lm, block=None, covariance=map_covariance(lm)) for lm in landmarks]

    def rows(self) -> Rows:
        """The confirmed landmarks, by id."""
        return np.array(list(map(self._row, self.confirmed())), LANDMARK_ROW)

    def _row(self, landmark: Landmark) -> tuple[float, ...]:
        if (block := landmark.block) is None and landmark.id in self._sleeping_rows:
            return self._sleeping_rows[landmark.id]
        place = landmark.feature.place(landmark.mean)
        covariance = landmark.covariance if block is None else self._state.marginal(block)
        (var_x, cov_xy), (_, var_y) = (place.jacobian @ covariance @ place.jacobian.T).tolist()
        about = (landmark.id, LANDMARK_KINDS.index(landmark.feature.name), landmark.sightings)
        row = (*place.xy, place.height_m, var_x, cov_xy, var_y, *about, *place.half_extent)
        if block is None:
            self._sleeping_rows[landmark.id] = row
        return row

    def _put_to_sleep(self, landmarks: list[Landmark]) -> None:
        self.refresh()
        covariance = self._state.marginal(np.concatenate([self.block(lm) for lm in landmarks]))
        for landmark in landmarks:
            landmark.covariance = self._state.marginal(self.block(landmark))
            self._take_out(landmark)
            self._asleep.add(landmark)
            self._groups[landmark.id] = landmarks, covariance

    def _take_out(self, landmark: Landmark) -> None:
        self._state.remove(self.block(landmark))
        self._awake.remove(landmark)
        landmark.block = None


def map_covariance(landmark: Landmark) -> Array:
    floor = MAP_SIGMAS[np.asarray(landmark.feature.roles)]
    return np.asarray(landmark.local_covariance + np.diag(floor**2))


def move_landmark(landmark: Landmark, new_from_old: Pose) -> None:
    landmark.mean, turn = roles.moved(landmark.feature.roles, landmark.mean, new_from_old)
    landmark.local_covariance = turn @ landmark.local_covariance @ turn.T
    landmark.viewpoints = se2.compose(new_from_old, landmark.viewpoints)
    landmark.turned += new_from_old[2]
