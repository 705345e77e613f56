"""When, and among which landmarks, the robot is looked for."""

import math
from itertools import compress

import numpy as np

from salient_slam.core.arrays import Array, Pose
from salient_slam.core.records import Observations, PlaceMatch
from salient_slam.estimation.filter.ekf import Outcome
from salient_slam.estimation.filter.pose_window import MAX_MILESTONES, MILESTONE_SPACING
from salient_slam.estimation.landmarks import viewpoints
from salient_slam.estimation.landmarks.landmark import Landmark
from salient_slam.estimation.loop_closure.back_end import DRIFT, DRIFT_PER_M, LOOP_M, BackEnd
from salient_slam.estimation.relocalisation.relocaliser import Relocaliser

# For this far after an old landmark has been seen, no loop is sought.
SETTLED_M = 1.0
# When the filter closes a loop by this much (m and rad), the graph mends what it does not hold.
NOTICEABLE_CLOSURE = 0.05
GUESS_PERIOD_S, LOST_GUESS_PERIOD_S = 1.0, 0.35
HINT_REACH, HINT_LIFE_S = np.array([1.5, 1.5, 1.0]), 3.0


class LandmarkLoops:
    """Takes every frame of landmarks through the filter, and then to the relocaliser."""

    def __init__(self, back_end: BackEnd) -> None:
        self._end, self._ekf, self._raw = back_end, back_end.ekf, back_end.raw
        self._relocaliser = Relocaliser()
        back_end.on_restart.append(self._relocaliser.clear)
        self._guessed_at: dict[str, float] = {}
        self._hint: tuple[float, Pose] = -math.inf, np.zeros(3)

    def add_place_match(self, match: PlaceMatch) -> None:
        self._hint = match.stamp, self._end.path().at(np.array([match.earlier_stamp]))[0]

    def add(self, observations: Observations) -> None:
        end = self._end
        if end.is_placed:
            outcome = self._ekf.observe(observations)
            end.take(outcome)
            self._note_revisit(outcome)
        if end.is_lost or (end.can_close_loops and end.driven_since_revisit_m > SETTLED_M):
            self._search(observations)
        else:
            self._relocaliser.clear()

    def _note_revisit(self, outcome: Outcome) -> None:
        if self._end.is_mapping and outcome.longest_unseen < self._raw.stamp_before(LOOP_M):
            loop_m = self._raw.driven_m(outcome.longest_unseen)
            holds_all = loop_m < MAX_MILESTONES * MILESTONE_SPACING and self._ekf.map.is_all_awake
            self._end.revisit(
                outcome.stamp, outcome.correction > NOTICEABLE_CLOSURE and not holds_all
            )

    def _search(self, observations: Observations) -> None:
        stamp, kind = observations.stamp, observations.kind
        pose = self._ekf.observer_pose(observations)
        period = LOST_GUESS_PERIOD_S if self._end.is_lost else GUESS_PERIOD_S
        if abs(stamp - self._guessed_at.get(kind, -math.inf)) >= period:
            self._guessed_at[kind] = stamp
            possible, likely = self._possible(kind, pose), self._hinted(kind, stamp)
            if possible or likely:
                self._relocaliser.guess(observations, pose, possible, likely)
        found = self._relocaliser.follow(
            observations, pose, lambda kind, at: self._usable(self._ekf.map.near(kind, at))
        )
        if found:
            passage = min(found.seen_at.values()), max(found.seen_at.values())
            self._end.accept_match(found.map_from_filter, found.covariance, found.born, passage)

    def _possible(self, kind: str, pose: Pose) -> list[Landmark]:
        if self._end.is_lost:
            return self._usable([lm for lm in self._ekf.map.confirmed() if lm.kind == kind])
        reach_m = 1 + DRIFT[0] + DRIFT_PER_M[0] * self._end.driven_since_revisit_m
        return self._seen_from(kind, pose, np.array([reach_m, reach_m, np.inf]))

    def _hinted(self, kind: str, stamp: float) -> list[Landmark]:
        hinted_at, pose = self._hint
        return self._seen_from(kind, pose, HINT_REACH) if stamp - hinted_at < HINT_LIFE_S else []

    def _seen_from(self, kind: str, pose: Pose, reach: Array) -> list[Landmark]:
        nearby = self._usable(self._ekf.map.near(kind, pose, reach[0]))
        return list(compress(nearby, viewpoints.expected(nearby, pose, reach)))

    def _usable(self, landmarks: list[Landmark]) -> list[Landmark]:
        """Not those that the filter is using, which would only confirm what it thinks."""
        if self._end.tracking.is_lost:
            landmarks = [lm for lm in landmarks if lm.id < self._end.tracking.first_new_id]
        elif self._end.is_placed:
            old = self._raw.stamp_before(LOOP_M)
            landmarks = [lm for lm in landmarks if lm.last_seen < old]
        return self._ekf.map.as_mapped([lm for lm in landmarks if lm.confirmed])
