"""Decides when the filter is lost, when a loop has closed, and what then happens to the map."""

import math
from collections import Counter
from itertools import compress

import numpy as np

from salient_slam.core import se2
from salient_slam.core.arrays import Array, Part, Pose
from salient_slam.core.records import Motion, Observations, PlaceMatch
from salient_slam.core.scan_matching import Alignment
from salient_slam.estimation import storage, viewpoints
from salient_slam.estimation.dead_reckoning import DeadReckoning
from salient_slam.estimation.ekf import Ekf, Outcome
from salient_slam.estimation.landmark import Landmark
from salient_slam.estimation.loops import solver
from salient_slam.estimation.loops.doubt import Doubt
from salient_slam.estimation.loops.keyframes import SPACING, KeyframeGraph, Solution
from salient_slam.estimation.loops.relocaliser import Hypothesis, Relocaliser
from salient_slam.estimation.loops.scan_archive import ScanArchive
from salient_slam.estimation.loops.scan_search import ANYWHERE, LOOP, ScanSearch
from salient_slam.estimation.path import Path
from salient_slam.estimation.pose_window import MAX_MILESTONES, MILESTONE_SPACING

# Seeing a landmark again after driving this far is a loop.
LOOP_M = 8.0
# For this far after an old landmark has been seen, no loop is sought.
SETTLED_M = 1.0
# The most that a loop can be off by (m, rad): this much, and this much more for each metre.
DRIFT, DRIFT_PER_M = np.array([0.5, 0.2]), np.array([0.15, 0.02])
# A true closure adds little to the graph's cost; a false one has to tear something. There is
# room for one slip that nothing saw, unless a kidnap is suspected.
MAX_CLOSURE_COST, MAX_CLOSURE_COST_IN_DOUBT = 150.0, 30.0
# When the filter closes a loop by this much (m and rad), the graph mends what it does not hold.
NOTICEABLE_CLOSURE = 0.05
SOLVE_DELAY_S = 3.0
GUESS_PERIOD_S, LOST_GUESS_PERIOD_S = 1.0, 0.35
HINT_REACH, HINT_LIFE_S = np.array([1.5, 1.5, 1.0]), 3.0
# While mapping, a changed scene is likelier than a kidnap. So the pose is withheld only this
# far, and what was mapped in doubt can be taken back only this far.
WITHHOLD_M, TAKE_BACK_M = 2.0, 10.0
LOST_SIGMA_M = 1.5

SCAN = "scan"
"""The kind of observation that goes to the back end alone."""
# With this share of inliers a scan is of a known place; with this it adds nothing to the archive.
KNOWN_SHARE, FAMILIAR_SHARE = 0.6, 0.95
# This soon after the last loop, one scan that fits is proof enough.
TRACKING_M = 6.0
NOTICEABLE_SCAN_CLOSURE = 0.15
MAX_SCAN_REACH = np.array([3.0, 0.4])
SCAN_COVARIANCE = np.diag(np.square([0.03, 0.03, 0.01]))
CLOSURE_COVARIANCE = np.diag(np.square([0.05, 0.05, 0.02]))


class BackEnd:
    """Owns the path and the graph, and sees every frame that the filter does."""

    def __init__(self, ekf: Ekf, raw: DeadReckoning, saved: Part | None, close_loops: bool) -> None:
        self._ekf, self._raw = ekf, raw
        self._path = Path(raw.track, saved)
        self._graph = KeyframeGraph(ekf, raw, self._path, saved)
        self._relocaliser, self._doubt = Relocaliser(), Doubt()
        self._scans = ScanArchive(self._path, saved)
        self._scan_search = ScanSearch(self._scans)
        self._has_solver = close_loops and solver.is_available()
        self.notes = [solver.MISSING] * (close_loops and not self._has_solver and not ekf.is_frozen)
        self.counts: Counter[str] = Counter()
        self._is_placed = saved is None
        self._map_error = np.zeros(3), np.zeros((3, 3))
        self._archived_at = -math.inf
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

    def map_covariance(self, pose: Pose) -> Array:
        """The part of a pose's uncertainty that is the map's, since the graph last moved it."""
        pivot, covariance = self._map_error
        lever = se2.compose_jacobians(pivot, se2.between(pivot, pose))[0]
        return np.asarray(lever @ covariance @ lever.T)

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
            seen_at = found.seen_at.values()
            self._believe(
                found.map_from_filter, found.covariance, found.born, (min(seen_at), max(seen_at))
            )
        self._solve_if_due(stamp)

    def add_scan(self, observations: Observations) -> None:
        stamp, scan, search = observations.stamp, observations.rows, self._scan_search
        pose = self._ekf.pose_at(stamp)
        self.path()
        is_lost = not self._is_placed or self._doubt.is_strong
        until = (
            min(self._doubt.since, stamp)
            if is_lost or self._ekf.is_frozen
            else self._raw.stamp_before(LOOP_M)
        )
        count = int(np.searchsorted(self._scans.stamps, until))
        fit = search.align(scan, pose, count) if self._is_placed else None
        is_known = fit is not None and fit[0].share > KNOWN_SHARE
        if fit and is_known and (self._ekf.is_frozen or self._is_tracking_the_past):
            search.clear()
            self._keep_to(*fit, stamp, pose)
        elif is_lost:
            search.guess_anywhere(scan, stamp, pose, count)
        elif self._ekf.is_frozen:
            self._doubt.contradict(stamp)
        elif self._has_solver:
            reach = DRIFT + DRIFT_PER_M * self._raw.driven_m(self._revisited_at) / 3
            search.guess_near(scan, stamp, pose, count, np.minimum(reach, MAX_SCAN_REACH))
        if self._is_mapping and self._raw.moved_since(self._archived_at, stamp) > SPACING / 2:
            self._archived_at = stamp
            if not (fit and fit[0].share > FAMILIAR_SHARE):
                self._scans.add(stamp, pose, scan)
        if found := search.follow(scan, pose, count, ANYWHERE if is_lost else LOOP):
            self._believe(found.map_from_filter, found.covariance, found.born, found.passage)
        self._solve_if_due(stamp)

    @property
    def _is_tracking_the_past(self) -> bool:
        return (
            self._revisited_at > -math.inf and self._raw.driven_m(self._revisited_at) < TRACKING_M
        )

    def _keep_to(
        self, match: Alignment, passage: tuple[float, float], stamp: float, pose: Pose
    ) -> None:
        """The scan fits the map about where the filter is."""
        covariance = match.covariance + SCAN_COVARIANCE
        if self._ekf.is_frozen:
            self._ekf.observe_pose(stamp, match.pose, covariance)
            self._doubt.clear(stamp, self._ekf.map.next_id)
        elif match.is_constrained and self._has_solver:
            self._revisited_at = stamp
            self._graph.advance(stamp)
            keyframe = self._path.at(np.array(self._graph.stamps[-1:]))[0]
            there = se2.compose(match.pose, se2.between(pose, keyframe))
            self._graph.add(self._graph.link(there, covariance, *passage, is_firm=False))
            if np.linalg.norm(se2.between(pose, match.pose) * (1, 1, 3)) > NOTICEABLE_SCAN_CLOSURE:
                self._solve_at = min(self._solve_at, stamp + SOLVE_DELAY_S)

    def _solve_if_due(self, stamp: float) -> None:
        if stamp >= self._solve_at:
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
        part = self._graph.save() | self._scans.save() | storage.pack_landmarks(landmarks)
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
            is_long = (
                self._raw.driven_m(outcome.longest_unseen) > MAX_MILESTONES * MILESTONE_SPACING
            )
            is_beyond_filter = is_long or not self._ekf.map.is_all_awake
            if self._has_solver and is_beyond_filter and self._closed_by > NOTICEABLE_CLOSURE:
                self._solve_at = min(self._solve_at, outcome.stamp + SOLVE_DELAY_S)

    def _is_old(self, seen_at: float) -> bool:
        return bool(seen_at < self._raw.track.stamps[0] or self._raw.driven_m(seen_at) > LOOP_M)

    def _search(self, observations: Observations) -> Hypothesis | None:
        """Look for the robot in the map: anywhere if it is lost, else among old landmarks."""
        stamp, kind = observations.stamp, observations.kind
        is_lost = not self._is_placed or self._doubt.is_strong
        driven_m = self._raw.driven_m(self._revisited_at)
        if not (is_lost or (self._is_mapping and self._has_solver and driven_m > SETTLED_M)):
            self._relocaliser.clear()
            return None
        pose = self._ekf.pose_at(stamp)
        period = LOST_GUESS_PERIOD_S if is_lost else GUESS_PERIOD_S
        if abs(stamp - self._guessed_at.get(kind, -math.inf)) >= period:
            self._guessed_at[kind] = stamp
            hinted_at, hint = self._hint
            likely = (
                self._seen_from(kind, hint, HINT_REACH) if stamp - hinted_at < HINT_LIFE_S else []
            )
            if is_lost:
                possible = self._usable([lm for lm in self._ekf.map.confirmed() if lm.kind == kind])
            else:
                reach_m = 1 + DRIFT[0] + DRIFT_PER_M[0] * driven_m
                possible = self._seen_from(kind, pose, np.array([reach_m, reach_m, np.inf]))
            if possible or likely:
                self._relocaliser.guess(observations, pose, possible, likely)
        return self._relocaliser.follow(
            observations, pose, lambda kind, at: self._usable(self._ekf.map.near(kind, at))
        )

    def _seen_from(self, kind: str, pose: Pose, reach: Array) -> list[Landmark]:
        nearby = self._ekf.map.near(kind, pose, reach[0])
        return self._usable(list(compress(nearby, viewpoints.expected(nearby, pose, reach))))

    def _usable(self, landmarks: list[Landmark]) -> list[Landmark]:
        """Not those that the filter is using, which would only confirm what it thinks."""
        if self._doubt.is_strong:
            landmarks = [lm for lm in landmarks if lm.id < self._doubt.first_new_id]
        elif self._is_placed:
            landmarks = [lm for lm in landmarks if self._is_old(lm.last_seen)]
        return self._ekf.map.as_mapped([lm for lm in landmarks if lm.confirmed])

    def _believe(
        self, map_from_filter: Pose, covariance: Array, born: float, passage: tuple[float, float]
    ) -> None:
        """The robot was found among what it saw between the stamps of `passage`."""
        self._relocaliser.clear()
        self._scan_search.clear()
        here = self._ekf.pose_at(self._ekf.window.stamps[-1])
        there = se2.compose(map_from_filter, here)
        covariance = covariance + CLOSURE_COVARIANCE
        x, y, turn = se2.between(here, there)
        allowed = DRIFT + DRIFT_PER_M * self._raw.driven_m(passage[0])
        could_be_drift = math.hypot(x, y) < allowed[0] and abs(turn) < allowed[1]
        if could_be_drift and self._close_loop(there, covariance, passage[1]):
            self.counts["loop_closures"] += 1
        elif not self._is_placed or self._doubt.is_strong:
            self.counts["relocalisations"] += 1
            self._move_to(there, covariance, min(self._doubt.since, born - 1e-3), born)
        else:
            self.counts["closures_refused"] += 1

    def _close_loop(self, pose: Pose, covariance: Array, before: float) -> bool:
        """Bend the path so that it ends at `pose`, unless that would tear the graph."""
        if not (self._is_mapping and self._has_solver):
            return False
        self._graph.advance(self._ekf.window.stamps[-1], 0)
        self.path()
        link, landmarks = (
            self._graph.link(pose, covariance, -math.inf, before),
            self._ekf.map.confirmed(),
        )
        unlinked, linked = self._graph.solve(landmarks), self._graph.solve(landmarks, link)
        limit = MAX_CLOSURE_COST_IN_DOUBT if self._doubt.is_strong else MAX_CLOSURE_COST
        if linked.cost - unlinked.cost > limit:
            return False
        self._graph.add(link)
        self._adopt(linked)
        return True

    def _adopt(self, solution: Solution) -> None:
        """The newest keyframe must be the filter's newest pose."""
        self._ekf.map.reset(self._ekf.map.confirmed(), solution.landmark_moves)
        self._path.rebase(solution.keyframes)
        self._scans.refresh()
        pose, window = solution.keyframes.poses[-1], self._ekf.window
        # The filter goes on relative to the map, so the map's own error is set aside.
        known = self._ekf.state.marginal(window.at(window.stamps[-1]))
        self._map_error = pose, max(known, self.map_covariance(pose), key=np.trace)
        self._restart(pose, CLOSURE_COVARIANCE)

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
            self._scans.cut(lost_at)
            self._graph.advance(self._ekf.window.stamps[-1])
            self._graph.add(self._graph.link(pose, covariance, -math.inf, lost_at))

    def _restart(self, pose: Pose, covariance: Array) -> None:
        stamp = self._ekf.window.stamps[-1]
        self._ekf.window.start(stamp, pose, covariance)
        self._relocaliser.clear()
        self._scan_search.clear()
        self._doubt.clear(stamp, self._ekf.map.next_id)
        self._revisited_at, self._closed_by, self._solve_at = stamp, 0.0, math.inf
