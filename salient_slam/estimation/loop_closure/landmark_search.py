"""When, and among which landmarks, the robot is looked for."""

import math
from collections import defaultdict
from itertools import compress

import numpy as np

from salient_slam.core.arrays import Array, Pose
from salient_slam.core.geometry import se2
from salient_slam.core.maps.closures import Closure
from salient_slam.core.records import Observations, PlaceMatch
from salient_slam.estimation.landmarks import viewpoints
from salient_slam.estimation.landmarks.landmark import Landmark
from salient_slam.estimation.loop_closure.back_end import LOOP_M, BackEnd
from salient_slam.estimation.relocalisation.ceiling_trail import CeilingTrail
from salient_slam.estimation.relocalisation.relocaliser import Hypothesis, Relocaliser

GUESS_PERIOD_S, LOST_GUESS_PERIOD_S = 1.0, 0.35
FOLLOW_PERIOD_S = 0.19
HINT_REACH, HINT_LIFE_S = np.array([1.5, 1.5, 1.0]), 3.0
NEARBY_REACH = np.array([4.0, 4.0, np.inf])
# One attempt looks through this many landmarks near the estimate, and this many from anywhere in
# the map, each in turn. So its cost is flat.
NEARBY_PER_ATTEMPT, ANYWHERE_PER_ATTEMPT, LOST_PER_ATTEMPT = 50, 40, 80
# A robot that only localises may have slipped by a tile. After this far with nothing recognised,
# it may also have been carried off unnoticed.
UNCONFIRMED_M = 3.0
# From `Match.evidence` to `Closure.evidence`: it takes several landmarks to make one view.
EVIDENCE_SCALE = 0.75
SENSORS = {"region": "stereo", "corner": "forward", "wall": "laser"}


class LandmarkSearch:
    def __init__(self, back_end: BackEnd, is_first_fix: bool) -> None:
        """Until the robot is placed, one search is for that fix and one for its own loops."""
        self._end, self._ekf, self._raw = back_end, back_end.ekf, back_end.raw
        self._is_first_fix = is_first_fix
        self._relocaliser, self._trail = Relocaliser(), CeilingTrail()
        self._guessed_at: dict[str, float] = {}
        self._followed_at: dict[str, float] = {}
        self._untried: dict[str, list[Landmark]] = defaultdict(list)
        self._attempts = 0
        self.hint = PlaceMatch(-math.inf, 0.0)
        back_end.on_restart += [self.forget_hypotheses, self._untried.clear]

    @property
    def _is_lost(self) -> bool:
        return self._is_first_fix or self._end.tracking.is_lost

    def forget_hypotheses(self) -> None:
        self._relocaliser.clear()
        self._trail.clear()

    def search(self, observations: Observations) -> None:
        end, stamp, kind = self._end, observations.stamp, observations.kind
        if (
            not self._is_lost
            and abs(stamp - self._followed_at.get(kind, -math.inf)) < FOLLOW_PERIOD_S
        ):
            return
        self._followed_at[kind], pose = stamp, self._ekf.observer_pose(observations)
        period = LOST_GUESS_PERIOD_S if self._is_lost else GUESS_PERIOD_S
        if kind != "wall" and abs(stamp - self._guessed_at.get(kind, -math.inf)) >= period:
            self._guessed_at[kind] = stamp
            for landmarks in self._to_try(kind, pose, stamp):
                if usable := self._usable(landmarks):
                    self._relocaliser.guess(observations, pose, usable)
        found = self._relocaliser.follow(observations, pose, self._nearby)
        if self._is_lost:
            if kind == "ceiling":
                self._trail.add(observations, pose)
            if found and not self._trail.refutes(found, self._ekf.map.confirmed(), self._nearby):
                end.relocalise(self._closure(found, observations), found.born)
            return
        self._trail.clear()
        for hypothesis, support in self._relocaliser.news():
            scaled = {key: EVIDENCE_SCALE * evidence for key, evidence in support.items()}
            if hypothesis in self._relocaliser.hypotheses:  # Else another has just been accepted.
                end.propose(self._closure(hypothesis, observations), scaled)

    def _nearby(self, kind: str, pose: Pose) -> list[Landmark]:
        return self._usable(self._ekf.map.near(kind, pose))

    def _closure(self, hypothesis: Hypothesis, observations: Observations) -> Closure:
        stamp = self._ekf.window.stamp_of(observations.mount, observations.stamp)
        stamp = max(stamp, self._ekf.window.stamps[0])
        there = se2.compose(hypothesis.map_from_filter, self._ekf.pose_at(stamp))
        stamps = np.array(list(hypothesis.seen_at.values()))
        distances = np.linalg.norm(self._end.path().at(stamps)[:, :2] - there[:2], axis=1)
        sensor = SENSORS.get(hypothesis.kind, hypothesis.kind)
        ends = float(stamps[distances.argmin()]), stamp
        return self._end.closure_at(sensor, *ends, there, hypothesis.covariance)

    def _to_try(self, kind: str, pose: Pose, stamp: float) -> list[list[Landmark]]:
        """Where place retrieval points, near the estimate, and the next stretch of the map."""
        groups = []
        if stamp - self.hint.stamp < HINT_LIFE_S:
            there = self._end.path().at(np.array([self.hint.earlier_stamp]))[0]
            groups.append(self._seen_from(kind, there, HINT_REACH))
        if not self._is_lost:
            nearby, self._attempts = self._seen_from(kind, pose, NEARBY_REACH), self._attempts + 1
            start = self._attempts * NEARBY_PER_ATTEMPT % max(len(nearby), 1)
            groups.append([*nearby[start:], *nearby[:start]][:NEARBY_PER_ATTEMPT])
            if self._ekf.is_frozen and self._end.driven_since_revisit_m < UNCONFIRMED_M:
                return groups
        untried = self._untried[kind]
        if not untried:
            untried += [lm for lm in self._ekf.map.confirmed() if lm.kind == kind]
        count = LOST_PER_ATTEMPT if self._is_lost else ANYWHERE_PER_ATTEMPT
        groups.append(untried[:count])
        # The stretches overlap, so that no place is always cut in two.
        del untried[: count if len(untried) <= count else count * 3 // 4]
        return groups

    def _seen_from(self, kind: str, pose: Pose, reach: Array) -> list[Landmark]:
        nearby = self._old(self._ekf.map.near(kind, pose, reach[0]))
        return list(compress(nearby, viewpoints.expected(nearby, pose, reach)))

    def _usable(self, landmarks: list[Landmark]) -> list[Landmark]:
        return self._ekf.map.as_mapped(self._old(landmarks))

    def _old(self, landmarks: list[Landmark]) -> list[Landmark]:
        """Not those that the filter is using, which would only confirm what it thinks."""
        placement = self._end.placement
        if not placement.is_placed:
            first_id = placement.first_own_id
            landmarks = [lm for lm in landmarks if (lm.id < first_id) == self._is_first_fix]
        if self._is_first_fix:
            return landmarks
        if self._is_lost:
            landmarks = [lm for lm in landmarks if lm.id < placement.tracking.first_new_id]
        else:
            old = self._raw.stamp_before(LOOP_M)
            landmarks = [lm for lm in landmarks if lm.last_seen < old]
        return [landmark for landmark in landmarks if landmark.confirmed]
