"""When, and among which landmarks, the robot is looked for."""

import math
from collections import defaultdict
from itertools import compress

import numpy as np

from salient_slam.core.arrays import Array, Pose
from salient_slam.core.geometry import se2
from salient_slam.core.maps.closures import Closure, ClosureReport, Status
from salient_slam.core.records import Observations, PlaceMatch
from salient_slam.estimation.filter.ekf import Outcome
from salient_slam.estimation.filter.pose_window import MAX_MILESTONES, MILESTONE_SPACING
from salient_slam.estimation.landmarks import viewpoints
from salient_slam.estimation.landmarks.landmark import Landmark
from salient_slam.estimation.loop_closure.back_end import LOOP_M, BackEnd
from salient_slam.estimation.relocalisation.relocaliser import Hypothesis, Relocaliser

# For this far after an old landmark has been seen, no loop is sought.
SETTLED_M = 1.0
# When the filter closes a loop by this much (m and rad), the graph mends what it does not hold.
NOTICEABLE_CLOSURE = 0.05
GUESS_PERIOD_S, LOST_GUESS_PERIOD_S = 1.0, 0.35
FOLLOW_PERIOD_S = 0.19
HINT_REACH, HINT_LIFE_S = np.array([1.5, 1.5, 1.0]), 3.0
NEARBY_REACH = np.array([4.0, 4.0, np.inf])
# One attempt looks through this many landmarks near the estimate, and this many from anywhere in
# the map, each in turn. So its cost is flat.
NEARBY_PER_ATTEMPT, ANYWHERE_PER_ATTEMPT, LOST_PER_ATTEMPT = 50, 40, 80
# From `Match.evidence` to `Closure.evidence`: it takes several landmarks to make one view.
EVIDENCE_SCALE = 0.75
SENSORS = {"region": "stereo", "corner": "forward", "wall": "laser"}


class LandmarkLoops:
    """Takes every frame of landmarks through the filter, and then to the relocaliser."""

    def __init__(self, back_end: BackEnd) -> None:
        self._end, self._ekf, self._raw = back_end, back_end.ekf, back_end.raw
        self._relocaliser = Relocaliser()
        back_end.on_restart.append(self._relocaliser.clear)
        self._guessed_at: dict[str, float] = {}
        self._followed_at: dict[str, float] = {}
        self._hint: tuple[float, float] = -math.inf, 0.0
        self._untried: dict[str, list[Landmark]] = defaultdict(list)
        back_end.on_restart.append(self._untried.clear)
        self._attempts = 0

    def add_place_match(self, match: PlaceMatch) -> None:
        self._hint = match.stamp, match.earlier_stamp

    def add(self, observations: Observations) -> None:
        end = self._end
        if end.is_placed:
            outcome = self._ekf.observe(observations)
            end.take(outcome, observations.mount)
            self._note_revisit(outcome)
        if end.is_lost or (end.is_mapping and end.driven_since_revisit_m > SETTLED_M):
            self._search(observations)
        else:
            self._relocaliser.clear()

    def _note_revisit(self, outcome: Outcome) -> None:
        end, earlier = self._end, outcome.longest_unseen
        if not end.is_mapping or earlier >= self._raw.stamp_before(LOOP_M):
            return
        support = {match.landmark.id: EVIDENCE_SCALE * match.evidence for match in outcome.matches}
        end.revisit(outcome.stamp, support)
        is_short = self._raw.driven_m(earlier) < MAX_MILESTONES * MILESTONE_SPACING
        if outcome.correction > NOTICEABLE_CLOSURE and not (
            is_short and self._ekf.map.is_all_awake
        ):
            about = SENSORS.get(outcome.kind, outcome.kind), earlier, outcome.stamp, Status.ACCEPTED
            reason, evidence = "old landmarks fell inside the filter's gate", sum(support.values())
            end.note_filter_closure(ClosureReport(*about, reason, outcome.correction, 0, evidence))

    def _search(self, observations: Observations) -> None:
        end, stamp, kind = self._end, observations.stamp, observations.kind
        if (
            not end.is_lost
            and abs(stamp - self._followed_at.get(kind, -math.inf)) < FOLLOW_PERIOD_S
        ):
            return
        self._followed_at[kind], pose = stamp, self._ekf.observer_pose(observations)
        period = LOST_GUESS_PERIOD_S if end.is_lost else GUESS_PERIOD_S
        if kind != "wall" and abs(stamp - self._guessed_at.get(kind, -math.inf)) >= period:
            self._guessed_at[kind] = stamp
            for landmarks in self._to_try(kind, pose, stamp):
                if usable := self._usable(landmarks):
                    self._relocaliser.guess(observations, pose, usable)
        found = self._relocaliser.follow(
            observations, pose, lambda kind, at: self._usable(self._ekf.map.near(kind, at))
        )
        if end.is_lost:
            if found:
                end.relocalise(self._closure(found, observations), found.born)
            return
        for hypothesis, support in self._relocaliser.news():
            scaled = {key: EVIDENCE_SCALE * evidence for key, evidence in support.items()}
            if hypothesis in self._relocaliser.hypotheses:  # Else another has just been accepted.
                end.propose(self._closure(hypothesis, observations), scaled)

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
        groups, (hinted_at, earlier) = [], self._hint
        if stamp - hinted_at < HINT_LIFE_S:
            there = self._end.path().at(np.array([earlier]))[0]
            groups.append(self._seen_from(kind, there, HINT_REACH))
        if not self._end.is_lost:
            nearby, self._attempts = self._seen_from(kind, pose, NEARBY_REACH), self._attempts + 1
            start = self._attempts * NEARBY_PER_ATTEMPT % max(len(nearby), 1)
            groups.append([*nearby[start:], *nearby[:start]][:NEARBY_PER_ATTEMPT])
        untried = self._untried[kind]
        if not untried:
            untried += [lm for lm in self._ekf.map.confirmed() if lm.kind == kind]
        count = LOST_PER_ATTEMPT if self._end.is_lost else ANYWHERE_PER_ATTEMPT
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
        if self._end.tracking.is_lost:
            landmarks = [lm for lm in landmarks if lm.id < self._end.tracking.first_new_id]
        elif self._end.is_placed:
            old = self._raw.stamp_before(LOOP_M)
            landmarks = [lm for lm in landmarks if lm.last_seen < old]
        return [landmark for landmark in landmarks if landmark.confirmed]
