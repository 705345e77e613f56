"""What happens to the map when a loop closes, or the robot is lost and found."""

import math
from collections import Counter
from collections.abc import Callable
from functools import partial

import numpy as np

from salient_slam.core.arrays import Array, Part, Pose
from salient_slam.core.geometry import se2
from salient_slam.core.maps.closures import Closure
from salient_slam.core.records import Motion
from salient_slam.estimation.filter.ekf import Ekf, Outcome
from salient_slam.estimation.graph import solver
from salient_slam.estimation.graph.keyframes import SPACING, KeyframeGraph, Solution
from salient_slam.estimation.landmarks import storage
from salient_slam.estimation.loop_closure.scan_archive import ScanArchive
from salient_slam.estimation.motion.dead_reckoning import DeadReckoning
from salient_slam.estimation.path import Path
from salient_slam.estimation.relocalisation.tracking_monitor import TrackingMonitor

# Seeing a landmark again after driving this far is a loop.
LOOP_M = 8.0
# The most that a loop can be off by (m, rad): this much, and this much more for each metre.
DRIFT, DRIFT_PER_M = np.array([0.5, 0.2]), np.array([0.15, 0.02])
# A true closure adds little to the graph's cost; a false one has to tear something. There is
# room for one slip that nothing saw, unless a kidnap is suspected.
MAX_CLOSURE_COST, MAX_CLOSURE_COST_IN_DOUBT = 150.0, 30.0
SOLVE_DELAY_S = 3.0
# While mapping, a changed scene is likelier than a kidnap. So the pose is withheld only this
# far, and what was mapped in doubt can be taken back only this far.
WITHHOLD_M, TAKE_BACK_M = 2.0, 10.0
LOST_SIGMA_M = 1.5
CLOSURE_COVARIANCE = np.diag(np.square([0.05, 0.05, 0.02]))


class BackEnd:
    """Owns the path, the graph and the scans. `LandmarkLoops` and `ScanLoops` bring it news."""

    def __init__(
        self,
        ekf: Ekf,
        raw: DeadReckoning,
        saved: Part | None,
        close_loops: bool,
        optimiser: solver.Solver,
    ) -> None:
        self.ekf, self.raw = ekf, raw
        self._path = Path(raw.track, saved)
        self.graph = KeyframeGraph(ekf, raw, self._path, saved)
        self._solve = partial(self.graph.solve, optimiser)
        self.tracking = TrackingMonitor()
        self.scans = ScanArchive(self._path, saved)
        self._has_solver = close_loops and solver.is_available()
        self.notes = [solver.MISSING] * (close_loops and not self._has_solver and not ekf.is_frozen)
        self.counts: Counter[str] = Counter()
        self.is_placed = saved is None
        self._map_error = np.zeros(3), np.zeros((3, 3))
        self._revisited_at, self._solve_at = -math.inf, math.inf
        self.on_restart: list[Callable[[], None]] = []
        """Called when guesses at the pose have become void."""
        if saved is not None:
            ekf.map.reset(storage.unpack_landmarks(saved))
            ekf.map.next_id = int(saved["next_id"].item())

    @property
    def localised(self) -> bool:
        if not self.is_placed or not self.tracking.is_lost:
            return self.is_placed
        return not self.ekf.is_frozen and self.raw.driven_m(self.tracking.since) > WITHHOLD_M

    @property
    def is_lost(self) -> bool:
        return not self.is_placed or self.tracking.is_lost

    @property
    def is_mapping(self) -> bool:
        return self.is_placed and not self.ekf.is_frozen

    @property
    def can_close_loops(self) -> bool:
        return self.is_mapping and self._has_solver

    @property
    def driven_since_revisit_m(self) -> float:
        return self.raw.driven_m(self._revisited_at)

    def path(self) -> Path:
        """Up to date with the filter."""
        window = self.ekf.window
        if window.stamps:
            self._path.revise(window.milestones(), window.recent())
        self._path.hide(math.inf if self.localised else self.tracking.since)
        return self._path

    def map_covariance(self, pose: Pose) -> Array:
        """The part of a pose's uncertainty that is the map's, since the graph last moved it."""
        pivot, covariance = self._map_error
        lever = se2.compose_jacobians(pivot, se2.between(pivot, pose))[0]
        return np.asarray(lever @ covariance @ lever.T)

    def drive(self, stamp: float) -> None:
        """Keyframes go where frames are taken, but there must be some without."""
        if self.is_mapping:
            self.graph.advance(stamp, 2 * SPACING)

    def add_motion(self, motion: Motion) -> None:
        if (seen := self.ekf.observe_motion(motion)).is_accepted:
            self.graph.add_motion(seen)

    def take(self, outcome: Outcome) -> None:
        """Note what the filter made of a frame."""
        self.tracking.update(outcome, self.ekf.map.next_id)
        if self.ekf.is_frozen:
            if outcome.position_sigma_m > LOST_SIGMA_M:
                self.tracking.give_up(outcome.stamp)
            return
        if self.raw.driven_m(self.tracking.since) > TAKE_BACK_M:
            self.tracking.clear(outcome.stamp, self.ekf.map.next_id)
        self.graph.add_frame(outcome)

    def revisit(self, stamp: float, needs_solving: bool) -> None:
        """Note that the robot has seen something old, about where it expected it."""
        self._revisited_at = stamp
        if needs_solving and self.can_close_loops:
            self._solve_at = min(self._solve_at, stamp + SOLVE_DELAY_S)

    def solve_if_due(self, stamp: float) -> None:
        if stamp >= self._solve_at:
            self.counts["loop_closures"] += 1
            self.optimise()
        elif self._is_on_known_ground() and self.graph.is_crowded():
            self.counts["graph_thinnings"] += 1
            self.optimise()
            self.graph.thin(self.ekf.map.confirmed())

    def set_pose(self, pose: Pose, covariance: Array) -> None:
        stamp = self.ekf.window.stamps[-1]
        self._move_to(pose, covariance, min(self.tracking.since, stamp - 1e-3), stamp)

    def optimise(self) -> None:
        """Solve the graph, and carry on from its answer."""
        if self.can_close_loops and len(self.graph.stamps) > 1:
            self.graph.advance(self.ekf.window.stamps[-1], 0)
            self.path()
            self._adopt(self._solve(self.ekf.map.confirmed()))

    def save(self) -> Part:
        path, landmarks = self.path(), self.ekf.map.confirmed()
        path.hide(math.inf)  # what was mapped in doubt is saved, so the path it hangs on must be
        part = self.graph.save() | self.scans.save() | storage.pack_landmarks(landmarks)
        part["next_id"] = np.array([self.ekf.map.next_id])
        return part | path.save(np.append(part["keyframe_stamps"], part["retired_stamps"]))

    def uncertainty_since(self, earlier: float) -> Array:
        """The covariance of the present pose given that at an earlier stamp, in the map's axes."""
        driven_m = min(self.raw.driven_m(earlier), self.driven_since_revisit_m)
        return np.diag(np.square((DRIFT + DRIFT_PER_M * driven_m)[[0, 0, 1]] / 3))

    def propose(self, closure: Closure) -> None:
        """Offer a closure, whether the robot is mapping, only localising or lost."""
        earlier = self.path().at(np.array([closure.earlier]))[0]
        there, turn = se2.compose(earlier, closure.step), se2.compose_jacobians(earlier, earlier)[1]
        covariance, here = turn @ closure.covariance @ turn.T, self.ekf.pose_at(closure.stamp)
        if not closure.is_tracking:
            map_from_filter = se2.compose(there, se2.inverse(here))
            self.accept_match(map_from_filter, covariance, closure.stamp, (closure.earlier,) * 2)
        elif self.ekf.is_frozen:
            self.ekf.observe_pose(closure.stamp, there, covariance)
            self.tracking.clear(closure.stamp, self.ekf.map.next_id)
            self.revisit(closure.stamp, needs_solving=False)
        elif self.can_close_loops:
            self.graph.advance(closure.stamp)
            keyframe = self.path().at(np.array(self.graph.stamps[-1:]))[0]
            pose = se2.compose(there, se2.between(here, keyframe))
            self.graph.add(self.graph.link(pose, covariance, -math.inf, closure.earlier, False))
            off = np.linalg.norm(se2.between(here, there) * (1, 1, 3))
            self.revisit(closure.stamp, bool(off > 0.15))

    def accept_match(
        self, map_from_filter: Pose, covariance: Array, born: float, passage: tuple[float, float]
    ) -> None:
        """The robot was found among what it saw between the stamps of `passage`."""
        self._forget_guesses()
        here = self.ekf.pose_at(self.ekf.window.stamps[-1])
        there = se2.compose(map_from_filter, here)
        covariance = covariance + CLOSURE_COVARIANCE
        x, y, turn = se2.between(here, there)
        allowed = DRIFT + DRIFT_PER_M * self.raw.driven_m(passage[0])
        could_be_drift = math.hypot(x, y) < allowed[0] and abs(turn) < allowed[1]
        if could_be_drift and self._close_loop(there, covariance, passage[1]):
            self.counts["loop_closures"] += 1
        elif self.is_lost or self.ekf.is_frozen:
            self.counts["relocalisations"] += 1
            self._move_to(there, covariance, min(self.tracking.since, born - 1e-3), born)
        else:
            self.counts["closures_refused"] += 1

    def _is_on_known_ground(self) -> bool:
        """Then keyframes that seem to share a place do: no loop between them is left open."""
        is_settled = self.tracking.since == self._solve_at == math.inf
        return self.is_mapping and is_settled and self.driven_since_revisit_m < SPACING

    def _close_loop(self, pose: Pose, covariance: Array, before: float) -> bool:
        """Bend the path so that it ends at `pose`, unless that would tear the graph."""
        if not self.can_close_loops:
            return False
        self.graph.advance(self.ekf.window.stamps[-1], 0)
        self.path()
        link, landmarks = (
            self.graph.link(pose, covariance, -math.inf, before),
            self.ekf.map.confirmed(),
        )
        unlinked, linked = self._solve(landmarks), self._solve(landmarks, link)
        limit = MAX_CLOSURE_COST_IN_DOUBT if self.tracking.is_lost else MAX_CLOSURE_COST
        if linked.cost - unlinked.cost > limit:
            return False
        self.graph.add(link)
        self._adopt(linked)
        return True

    def _adopt(self, solution: Solution) -> None:
        """The newest keyframe must be the filter's newest pose."""
        self.ekf.map.reset(self.ekf.map.confirmed(), solution.landmark_moves)
        self._path.rebase(solution.keyframes)
        self.scans.refresh()
        pose, window = solution.keyframes.poses[-1], self.ekf.window
        # The filter goes on relative to the map, so the map's own error is set aside.
        known = self.ekf.state.marginal(window.at(window.stamps[-1]))
        self._map_error = pose, max(known, self.map_covariance(pose), key=np.trace)
        self._restart(pose, CLOSURE_COVARIANCE)

    def _move_to(self, pose: Pose, covariance: Array, lost_at: float, found_at: float) -> None:
        """Continue from another pose. What was mapped since `lost_at` is taken back."""
        self.path().resume(lost_at, found_at)
        keep = self.ekf.map.confirmed()
        if self.is_placed and self.tracking.since < math.inf:
            keep = [landmark for landmark in keep if landmark.id < self.tracking.first_new_id]
        self.ekf.map.reset(keep)
        self.is_placed = True
        self._restart(pose, covariance)
        if self.is_mapping:
            self.path()
            self.graph.cut(lost_at)
            self.scans.cut(lost_at)
            self.graph.advance(self.ekf.window.stamps[-1])
            self.graph.add(self.graph.link(pose, covariance, -math.inf, lost_at))

    def _restart(self, pose: Pose, covariance: Array) -> None:
        stamp = self.ekf.window.stamps[-1]
        self.ekf.window.start(stamp, pose, covariance)
        self._forget_guesses()
        self.tracking.clear(stamp, self.ekf.map.next_id)
        self._revisited_at, self._solve_at = stamp, math.inf

    def _forget_guesses(self) -> None:
        for forget in self.on_restart:
            forget()
