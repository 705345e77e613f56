"""Decides when the filter is lost, when a loop has closed, and what then happens to the map."""

import math
from collections import Counter

import numpy as np

from salient_slam.core import se2
from salient_slam.core.arrays import Array, Part, Pose
from salient_slam.core.records import Motion, Observations, PlaceMatch
from salient_slam.estimation import storage, viewpoints
from salient_slam.estimation.dead_reckoning import DeadReckoning
from salient_slam.estimation.ekf import Ekf, Outcome
from salient_slam.estimation.landmark import Landmark
from salient_slam.estimation.loops import solver
from salient_slam.estimation.loops.doubt import Doubt
from salient_slam.estimation.loops.keyframes import SPACING, KeyframeGraph, Solution
from salient_slam.estimation.loops.relocaliser import Hypothesis, Relocaliser
from salient_slam.estimation.path import Path

# Seeing a landmark again after driving this far is a loop.
LOOP_M = 8.0
# The most that a loop can be off by (m, rad): this much, and this much more for each metre.
DRIFT, DRIFT_PER_M = np.array([0.5, 0.2]), np.array([0.1, 0.02])
# A true closure adds little to the graph's cost; a false one has to tear something.
MAX_CLOSURE_COST = 40.0
# When the filter closes a loop by this much (m and rad), the graph mends what it does not hold.
NOTICEABLE_CLOSURE = 0.05
SOLVE_DELAY_S = 3.0
GUESS_PERIOD_S, LOST_GUESS_PERIOD_S = 1.0, 0.35
HINT_REACH, HINT_LIFE_S = np.array([1.5, 1.5, 1.0]), 3.0
# While mapping, a changed scene is likelier than a kidnap. So the pose is withheld only this
# far, and what was mapped in doubt can be taken back only this far.
WITHHOLD_M, TAKE_BACK_M = 2.0, 10.0
LOST_SIGMA_M = 1.5
CLOSURE_COVARIANCE = np.diag(np.square([0.05, 0.05, 0.02]))


class BackEnd:
    """Owns the path and the graph, and sees every frame that the filter does."""

    def __init__(self, ekf: Ekf, raw: DeadReckoning, saved: Part | None) -> None:
        self._ekf, self._raw = ekf, raw
        self._path = Path(raw.track, saved)
        self._graph = KeyframeGraph(ekf, raw, self._path, saved)
        self._relocaliser, self._doubt = Relocaliser(), Doubt()
        self._has_solver = solver.is_available()
        self.notes = [] if self._has_solver or ekf.is_frozen else [solver.MISSING]
        self.counts: Counter[str] = Counter()
        self._is_placed = saved is None
        self._guessed_at: dict[str, float] = {}
        self._hint: tuple[float, Pose] = -math.inf, np.zeros(3)
        self._revisited_at, self._closed_by, self._solve_at = -math.inf, 0.0, math.inf
        if saved is not None:
            ekf.map.reset(storage.unpack_landmarks(saved))
            ekf.map.next_id = int(saved["next_id"].item())

    @property
    def localised(self) -> bool:
        if not self._is_placed or not self._doubt.is_strong:
            return self._is_placed
        return not self._ekf.is_frozen and self._raw.driven_m(self._doubt.since) > WITHHOLD_M

    def path(self) -> Path:
        """Up to date with the filter."""
        window = self._ekf.window
        if window.stamps:
            self._path.revise(window.milestones(), window.recent())
        self._path.hide(math.inf if self.localised else self._doubt.since)
        return self._path

    def drive(self, stamp: float) -> None:
        """Keyframes go where frames are taken, but there must be some without."""
        if self._is_mapping:
            self._graph.advance(stamp, 2 * SPACING)

    def add_motion(self, motion: Motion) -> None:
        if self._ekf.observe_motion(motion):
            self._graph.add_motion(motion)

    def add_place_match(self, match: PlaceMatch) -> None:
        self._hint = match.stamp, self.path().at(np.array([match.earlier_stamp]))[0]

    def add_observations(self, observations: Observations) -> None:
        stamp = observations.stamp
        if self._is_placed:
            self._take(self._ekf.observe(observations))
        if found := self._search(observations):
            self._believe(found)
        elif stamp >= self._solve_at:
            self.counts["loop_closures"] += 1
            self.optimise()

    def set_pose(self, pose: Pose, covariance: Array) -> None:
        stamp = self._ekf.window.stamps[-1]
        self._move_to(pose, covariance, min(self._doubt.since, stamp - 1e-3), stamp)

    def optimise(self) -> None:
        """Solve the graph, and carry on from its answer."""
        if self._is_mapping and self._has_solver and len(self._graph.stamps) > 1:
            self._graph.advance(self._ekf.window.stamps[-1], 0)
            self.path()
            self._adopt(self._graph.solve(self._ekf.map.confirmed()))

    def save(self) -> Part:
        path, landmarks = self.path(), self._ekf.map.confirmed()
        part = self._graph.save() | storage.pack_landmarks(landmarks)
        part["next_id"] = np.array([self._ekf.map.next_id])
        return part | path.save(part["keyframe_stamps"])

    @property
    def _is_mapping(self) -> bool:
        return self._is_placed and not self._ekf.is_frozen

    def _take(self, outcome: Outcome) -> None:
        self._doubt.update(outcome, self._ekf.map.next_id)
        if self._ekf.is_frozen:
            if outcome.position_sigma_m > LOST_SIGMA_M:
                self._doubt.since, self._doubt.is_strong = (
                    min(self._doubt.since, outcome.stamp),
                    True,
                )
            return
        if self._raw.driven_m(self._doubt.since) > TAKE_BACK_M:
            self._doubt.clear(outcome.stamp, self._ekf.map.next_id)
        self._graph.add_frame(outcome)
        if self._is_old(outcome.longest_unseen):
            self._revisited_at = outcome.stamp
            self._closed_by = max(self._closed_by, outcome.correction)
            if self._has_solver and self._closed_by > NOTICEABLE_CLOSURE:
                self._solve_at = min(self._solve_at, outcome.stamp + SOLVE_DELAY_S)

    def _is_old(self, seen_at: float) -> bool:
        return bool(seen_at < self._raw.track.stamps[0] or self._raw.driven_m(seen_at) > LOOP_M)

    def _search(self, observations: Observations) -> Hypothesis | None:
        """Look for the robot in the map: anywhere if it is lost, else among old landmarks."""
        stamp, kind, landmarks = observations.stamp, observations.kind, self._ekf.map
        is_lost = not self._is_placed or self._doubt.is_strong
        just_revisited = (
            self._raw.driven_m(self._revisited_at) < 1 and self._revisited_at > -math.inf
        )
        if not is_lost and (self._ekf.is_frozen or not self._has_solver or just_revisited):
            self._relocaliser.clear()
            return None

        def usable(found: list[Landmark]) -> list[Landmark]:
            if not is_lost:
                found = [lm for lm in found if lm.confirmed and self._is_old(lm.last_seen)]
            elif self._is_placed:
                found = [lm for lm in found if lm.confirmed and lm.id < self._doubt.first_new_id]
            return landmarks.as_mapped(found)

        pose = self._ekf.pose_at(stamp)
        period = LOST_GUESS_PERIOD_S if is_lost else GUESS_PERIOD_S
        if abs(stamp - self._guessed_at.get(kind, -math.inf)) >= period:
            self._guessed_at[kind] = stamp
            hinted_at, hint = self._hint
            likely = usable(landmarks.near(kind, hint)) if stamp - hinted_at < HINT_LIFE_S else []
            likely = [
                lm
                for lm, near in zip(
                    likely, viewpoints.expected(likely, hint, HINT_REACH), strict=True
                )
                if near
            ]
            reach_m = DRIFT[0] + DRIFT_PER_M[0] * self._raw.driven_m(self._revisited_at)
            everywhere = (
                [lm for lm in landmarks.confirmed() if lm.kind == kind] if is_lost else None
            )
            if everywhere is None:
                everywhere = landmarks.near(kind, pose, reach_m)
                close = viewpoints.expected(
                    everywhere, pose, np.array([1 + reach_m, 1 + reach_m, 4])
                )
                everywhere = [lm for lm, near in zip(everywhere, close, strict=True) if near]
            if (candidates := usable(everywhere)) or likely:
                self._relocaliser.guess(observations, pose, candidates, likely)
        return self._relocaliser.follow(observations, pose, lambda *at: usable(landmarks.near(*at)))

    def _believe(self, found: Hypothesis) -> None:
        self._relocaliser.clear()
        stamp = self._ekf.window.stamps[-1]
        here = self._ekf.pose_at(stamp)
        there = se2.compose(found.map_from_filter, here)
        covariance = found.covariance + CLOSURE_COVARIANCE
        if not self._is_placed or self._doubt.is_strong:
            self.counts["relocalisations"] += 1
            lost_at = min(self._doubt.since, found.born - 1e-3)
            self._move_to(there, covariance, lost_at, found.born)
            return
        x, y, turn = se2.between(here, there)
        allowed = DRIFT + DRIFT_PER_M * self._raw.driven_m(found.seen_until)
        if math.hypot(x, y) < allowed[0] and abs(turn) < allowed[1]:
            self._graph.advance(stamp, 0)
            self.path()
            link, landmarks = (
                self._graph.link(there, covariance, found.seen_until),
                self._ekf.map.confirmed(),
            )
            unlinked, linked = self._graph.solve(landmarks), self._graph.solve(landmarks, link)
            if linked.cost - unlinked.cost < MAX_CLOSURE_COST:
                self.counts["loop_closures"] += 1
                self._graph.add(link)
                self._adopt(linked)
                return
        self.counts["closures_refused"] += 1

    def _adopt(self, solution: Solution) -> None:
        """The newest keyframe must be the filter's newest pose."""
        self._ekf.map.reset(self._ekf.map.confirmed(), solution.landmark_moves)
        self._path.rebase(solution.keyframes)
        self._restart(solution.keyframes.poses[-1], CLOSURE_COVARIANCE)

    def _move_to(self, pose: Pose, covariance: Array, lost_at: float, found_at: float) -> None:
        """Continue from another pose. What was mapped since `lost_at` is taken back."""
        self.path().resume(lost_at, found_at)
        keep = self._ekf.map.confirmed()
        if self._is_placed and self._doubt.since < math.inf:
            keep = [landmark for landmark in keep if landmark.id < self._doubt.first_new_id]
        self._ekf.map.reset(keep)
        self._is_placed = True
        self._restart(pose, covariance)
        if self._is_mapping:
            self.path()
            self._graph.cut(lost_at)
            self._graph.advance(self._ekf.window.stamps[-1])
            self._graph.add(self._graph.link(pose, covariance, lost_at))

    def _restart(self, pose: Pose, covariance: Array) -> None:
        stamp = self._ekf.window.stamps[-1]
        self._ekf.window.start(stamp, pose, covariance)
        self._relocaliser.clear()
        self._doubt.clear(stamp, self._ekf.map.next_id)
        self._revisited_at, self._closed_by, self._solve_at = stamp, 0.0, math.inf
