"""The back end: it feeds the graph, closes loops, relocalises, and hands the filter the result."""

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from salient_slam.core.arrays import Array, Part, Pose
from salient_slam.core.geometry import se2
from salient_slam.core.maps.closures import Closure, ClosureReport, Status
from salient_slam.core.records import Mount
from salient_slam.estimation.filter.ekf import Ekf, Outcome
from salient_slam.estimation.graph import solver
from salient_slam.estimation.graph.factors import TRACKING
from salient_slam.estimation.graph.uncertainty import PoseUncertainty
from salient_slam.estimation.graph.variables import NONE
from salient_slam.estimation.loop_closure import acceptance
from salient_slam.estimation.loop_closure.acceptance import ClosureJudge, Loop
from salient_slam.estimation.loop_closure.consistency import (
    Candidate,
    Candidates,
    ClosureSet,
    Support,
    fused,
)
from salient_slam.estimation.motion.dead_reckoning import DeadReckoning
from salient_slam.estimation.motion.relative_motion import RelativeMotion
from salient_slam.estimation.path import Path
from salient_slam.estimation.relocalisation.placement import TAKE_BACK_M, Placement
from salient_slam.estimation.slam_map import ITERATIONS, SlamMap

# Seeing a place again after driving this far is a loop.
LOOP_M = 8.0
# The robot is on known ground for this far after it has recognised something.
KNOWN_GROUND_M = 1.5
# What is recognised within this distance of the last recognition depends on the same closure.
SAME_VISIT_M = 6.0
# Closures of one sensor are independent evidence once they are this far apart.
INDEPENDENT_M = 1.0
# Measurements become factors after this long, when every sensor has reported on that time, and
# go to the solver this many keyframes at a time, or this share of all, as its cost grows with them.
SETTLE_S, KEYFRAMES_PER_UPDATE, UPDATE_SHARE = 2.5, 8, 0.015
STOPPED_M = 0.01
# The filter takes over the graph's estimate when they differ by this much (m and rad). That costs
# in proportion to the map, so this share of all keyframes must have been added since the last time.
NOTICEABLE, SOLVE_SHARE, SOLVE_DELAY_S = 0.1, 0.03, 3.0
FINAL_ITERATIONS, MERGE_ROUNDS = 12, 3
# A lost robot needs this much evidence, from this many closures.
RELOCALISE_EVIDENCE, RELOCALISE_CLOSURES = 4.0, 3
# A rival with this much shows that the building repeats itself, also where it is not mapped. One
# closure must then have more evidence than a single room gives, or the set this much.
LOOK_ALIKE_EVIDENCE, ONE_ROOM_EVIDENCE, AMONG_LOOK_ALIKES_EVIDENCE = 0.5, 4.5, 9.0
# Of the pose relative to the map around it, after a correction.
LOCAL_COVARIANCE = np.diag(np.square([0.05, 0.05, 0.02]))


class BackEnd:
    """Decides when the graph is solved. `LandmarkLoops` and `ScanLoops` propose closures."""

    def __init__(
        self,
        ekf: Ekf,
        raw: DeadReckoning,
        saved: Part | None,
        close_loops: bool,
        optimiser: solver.Solver | None,
    ) -> None:
        self.ekf, self.raw = ekf, raw
        self.map = SlamMap(ekf, raw.track, optimiser or solver.IncrementalSolver(), saved)
        self.keyframes, self.scans = self.map.keyframes, self.map.scans
        self.uncertainty = PoseUncertainty(self.keyframes, ekf, is_new_map=saved is None)
        self.placement = Placement(ekf, raw, self.map, is_new_map=saved is None)
        self.tracking = self.placement.tracking
        self._candidates, self._judge = Candidates(), ClosureJudge(self.keyframes)
        self._in_saved_map = Candidates()
        """Those that would place the robot."""
        self._has_solver = close_loops and solver.is_available()
        self.notes = [solver.MISSING] * (close_loops and not self._has_solver and not ekf.is_frozen)
        self._counts: Counter[str] = Counter()
        self._finished_count = self._noted_count = NONE
        self.revisited_at = -math.inf
        self._solve_at, self._solved_count, self._tracked_keyframe = math.inf, 0, NONE
        self.on_restart: list[Callable[[], None]] = []
        """Called when hypotheses about the pose have become void."""

    @property
    def is_mapping(self) -> bool:
        return not self.ekf.is_frozen

    @property
    def can_close_loops(self) -> bool:
        return self.is_mapping and self._has_solver

    @property
    def is_solved(self) -> bool:
        """Whether the graph has been solved to convergence, and has not grown since."""
        return self._finished_count == self.keyframes.count

    @property
    def driven_since_revisit_m(self) -> float:
        return self.raw.driven_m(self.revisited_at)

    @property
    def counts(self) -> Counter[str]:
        statuses = Counter(report.status for report in self._judge.reports)
        return (
            self._counts
            + self.map.counts
            + Counter(
                loop_closures=statuses[Status.ACCEPTED],
                closures_refused=statuses[Status.REFUSED],
                closures_switched_off=statuses[Status.SWITCHED_OFF],
                solver_restarts=self.keyframes.graph.failures,
            )
        )

    def closures(self) -> list[ClosureReport]:
        """Those accepted, refused and switched off, in the order of time."""
        reports = sorted(self._judge.reports, key=lambda report: report.stamp)
        stamps = np.ravel([(report.earlier, report.stamp) for report in reports])
        ends = self.path().at(stamps)[:, :2].reshape(-1, 2, 2)
        return [replace(report, ends=pair) for report, pair in zip(reports, ends, strict=True)]

    def path(self) -> Path:
        """Up to date with the filter."""
        window = self.ekf.window
        if window.stamps:
            self.map.path.revise(window.milestones(), window.recent())
        self.map.path.hide(self.placement.hidden_since)
        return self.map.path

    def uncertainty_since(self, earlier: float) -> Array:
        """The covariance of the present pose given that at an earlier stamp, in the map's axes."""
        pose, covariance = self.ekf.window.predict(self.raw.stamp)
        return self.uncertainty.since(earlier, pose, covariance) if self.is_mapping else covariance

    def drive(self, stamp: float) -> None:
        """Keyframes go where measurements are, but there must be some without."""
        if self.is_mapping:
            self.keyframes.advance(stamp)
            self._update_if_due()
            if self._noted_count < self.keyframes.count:
                self._noted_count = self.keyframes.count
                self.uncertainty.note_position(*self.ekf.window.predict(self.raw.stamp))

    def add_motion(self, step: RelativeMotion) -> None:
        """Note what the filter made of a seen motion."""
        if step.is_accepted:
            self.tracking.follow(step.start, step.end, step.source)
        if self.is_mapping:
            self.keyframes.add_motion(step)

    def take(self, outcome: Outcome, mount: Mount) -> None:
        """Note what the filter made of a frame."""
        self.placement.take(outcome)
        if self.ekf.is_frozen:
            return
        if self.driven_since_revisit_m > SAME_VISIT_M:
            self.keyframes.landmarks.loop = NONE, -math.inf
        self.keyframes.add_frame(outcome, mount)
        self.uncertainty.filter_is_exact &= self.ekf.map.is_all_awake

    def revisit(self, stamp: float, support: Support) -> None:
        """Note that the robot has seen something old, about where it expected it."""
        self.revisited_at = stamp
        self._judge.add_support(self.keyframes.landmarks.loop[0], support)

    def note_filter_closure(self, report: ClosureReport) -> None:
        """The filter has closed a loop, but does not hold all of it. The graph mends the rest."""
        if self.can_close_loops and self._solve_at == math.inf:
            self._judge.note(report)
            self._solve_at = report.stamp + SOLVE_DELAY_S

    def closure_at(
        self, sensor: str, earlier: float, stamp: float, there: Pose, covariance: Array
    ) -> Closure:
        """The closure that puts the base at a pose in the map."""
        origin = self.path().at(np.array([earlier]))[0]
        turn = se2.compose_jacobians(origin, origin)[1]
        return Closure(
            sensor, earlier, stamp, se2.between(origin, there), turn.T @ covariance @ turn
        )

    def propose(self, closure: Closure, support: Support | None = None) -> None:
        """Offer a closure, whether the robot is mapping, only localising or lost.

        `support` says what its evidence rests on. By default that is the stretch of path.
        """
        candidate = self._candidate(closure, support)
        if closure.is_tracking:
            self._track(candidate)
            return
        is_first_fix = self._would_place(closure)
        candidates = self._in_saved_map if is_first_fix else self._candidates
        found = candidates.add(candidate)
        if found.evidence < acceptance.MIN_EVIDENCE:
            return
        rivals, is_lost = candidates.rivals(found), is_first_fix or self.tracking.is_lost
        if (is_lost or self.ekf.is_frozen) and self._is_certain(found, rivals, is_lost):
            self._relocalise(found, found.members[-1].closure.stamp)
        elif is_first_fix or self.ekf.is_frozen:
            return
        elif not self._has_solver:
            self._judge.leave_open(found, rivals)
        elif loop := self._judge.consider(found, rivals, is_lost):
            self._close(loop)

    def relocalise(self, closure: Closure, found_at: float) -> None:
        """The lost robot has been tracked with certainty from `found_at` to this closure."""
        self._relocalise(fused([self._candidate(closure, None)]), found_at)

    def set_pose(self, pose: Pose, covariance: Array) -> None:
        """A given pose may be far off, so a short drive before it is not kept."""
        self.path()
        if self.placement.may_join and self.raw.driven_m(-math.inf) > TAKE_BACK_M:
            self.placement.join(pose, covariance, None)
        else:
            self.placement.jump(pose, covariance, self.ekf.window.stamps[-1], None, in_saved=True)
        self._start_afresh()

    def solve_if_due(self, stamp: float) -> None:
        keyframes = self.keyframes
        if not self.can_close_loops or self.tracking.since < math.inf:
            return
        if stamp >= self._solve_at:
            if keyframes.count - self._solved_count >= SOLVE_SHARE * keyframes.size:
                self._solve(ITERATIONS)
            return
        # Only on known ground do keyframes that seem to share a place do so.
        is_known = self.driven_since_revisit_m < KNOWN_GROUND_M
        if is_known and keyframes.is_crowded() and self._solve(FINAL_ITERATIONS):
            self._counts["graph_thinnings"] += 1
            keyframes.sparsify(self.ekf.map.confirmed())
            self._judge.make_permanent()

    def finish(self) -> None:
        """Solve the graph to convergence, and carry on from its answer."""
        if self.can_close_loops and self.placement.is_placed:
            self.keyframes.add_keyframe(self.ekf.window.stamps[-1])
            if len(self.keyframes.graph.keyframes()) > 1 and self._solve(FINAL_ITERATIONS, True):
                self._finished_count = self.keyframes.count

    def save(self) -> Part:
        # What was mapped in doubt is saved, so the path that it hangs on must be.
        self.path().hide(math.inf)
        return self.map.save()

    def _candidate(self, closure: Closure, support: Support | None) -> Candidate:
        driven_m = self.raw.driven_m(-math.inf) - self.raw.driven_m(closure.stamp)
        if support is None:
            support = {(closure.sensor, driven_m // INDEPENDENT_M): closure.evidence}
        origin, here = self.path().at(np.array([closure.earlier, closure.stamp]))
        if closure.stamp >= self.ekf.window.stamps[0]:
            here = self.ekf.pose_at(closure.stamp)
        return Candidate(closure, support, driven_m, here, origin)

    def _would_place(self, closure: Closure) -> bool:
        return not self.placement.is_placed and closure.earlier < self.placement.started_at

    def _is_certain(self, found: ClosureSet, rivals: list[ClosureSet], is_lost: bool) -> bool:
        needed = RELOCALISE_EVIDENCE
        if not is_lost:
            covariance = self.ekf.window.predict(self.raw.stamp)[1] + found.covariance
            is_expected = acceptance.gates(found.correction, covariance) < 1
            per_doubling = acceptance.EXPECTED if is_expected else acceptance.UNEXPECTED
            needed = min(needed, acceptance.needed_evidence(found.correction, per_doubling))
        elif any(rival.evidence > LOOK_ALIKE_EVIDENCE for rival in rivals):
            is_distinctive = found.newest.closure.evidence > ONE_ROOM_EVIDENCE
            needed = needed if is_distinctive else AMONG_LOOK_ALIKES_EVIDENCE
        is_enough = found.evidence >= needed and len(found.members) >= RELOCALISE_CLOSURES
        return is_enough and found.fixes_position and not acceptance.strongest_rival(found, rivals)

    def _track(self, candidate: Candidate) -> None:
        """A match on known ground corrects the filter at once, and the graph when it is solved."""
        closure, keyframes = candidate.closure, self.keyframes
        covariance = candidate.covariance + acceptance.CLOSURE_FLOOR
        self.revisit(closure.stamp, candidate.support)
        if self.ekf.is_frozen:
            self.tracking.clear(closure.stamp, self.ekf.map.next_id)
        elif self._tracked_keyframe == keyframes.newest:
            return  # Successive matches share the errors of the map.
        else:
            ends, self._tracked_keyframe = (closure.earlier, closure.stamp), keyframes.newest
            row = keyframes.closure_factor(TRACKING, *ends, candidate.there, covariance)
            row["loop"] = keyframes.landmarks.loop[0]
            keyframes.add_closures(row)
            self.uncertainty.filter_is_exact = False
        if closure.stamp >= self.ekf.window.stamps[0]:
            self.ekf.observe_pose(closure.stamp, candidate.there, covariance)

    def _relocalise(self, found: ClosureSet, found_at: float) -> None:
        placement, closure = self.placement, found.newest.closure
        is_first_fix = self._would_place(closure)
        if self.can_close_loops and not is_first_fix and (fit := self._judge.fit(found)):
            if fit.gates < 1:
                self._close(self._judge.accept(found))
                return
            if fit.is_possible and not placement.may_be_elsewhere(math.hypot(*fit.correction[:2])):
                # It has drifted, so this is a loop like any other.
                self.tracking.clear(closure.stamp, self.ekf.map.next_id)
                return
        self._counts["relocalisations"] += 1
        newest = self.ekf.pose_at(self.ekf.window.stamps[-1])
        pose = se2.compose(found.there, se2.between(found.newest.here, newest))
        covariance = found.covariance + LOCAL_COVARIANCE
        self.path()
        if is_first_fix and placement.may_join:
            placement.join(pose, covariance, closure.earlier)
        else:
            placement.jump(pose, covariance, found_at, closure.earlier, is_first_fix)
        self._start_afresh()

    def _close(self, loop: Loop) -> None:
        self.keyframes.landmarks.loop = loop.number, self.raw.stamp_before(LOOP_M)
        if loop.is_solved:
            self._adopt(merge_rounds=1)
        self._restart()

    def _update_if_due(self) -> None:
        keyframes, until = self.keyframes, self.raw.stamp - SETTLE_S
        due = sum(keyframes.graph.stamp(key) <= until for _, key in keyframes.pending)
        # On known ground the covariance shrinks, which should show even if the robot then stops.
        is_known = self.driven_since_revisit_m < KNOWN_GROUND_M and self.revisited_at > -math.inf
        has_stopped = is_known and due > 0 and self.raw.driven_m(until) < STOPPED_M
        if not has_stopped and due < max(KEYFRAMES_PER_UPDATE, UPDATE_SHARE * keyframes.size):
            return
        self.path()
        keyframes.settle(until)
        if self._has_solver and self.uncertainty.refresh() > NOTICEABLE and is_known:
            self._solve_at = min(self._solve_at, until)

    def _solve(self, iterations: int, is_final: bool = False) -> bool:
        self.path()
        self.keyframes.settle()
        self.keyframes.landmarks.recalibrate()
        self._solve_at, self._solved_count = math.inf, self.keyframes.count
        if is_solved := self.keyframes.graph.optimise(iterations):
            self._adopt(MERGE_ROUNDS if is_final else 1, is_final)
            self._candidates.follow(self.path())
            self._in_saved_map.follow(self.path())
            for forget in self.on_restart:
                forget()
        return is_solved

    def _adopt(self, merge_rounds: int, is_final: bool = False) -> None:
        """Move the map and the filter to the graph's solution."""
        keyframes, window = self.keyframes, self.ekf.window
        solution = self.map.adopt(merge_rounds, is_final)
        pose = se2.compose(solution.newest_move, self.ekf.pose_at(window.stamps[-1]))
        window.move(pose, LOCAL_COVARIANCE)
        self.path()
        self.scans.refresh()
        keyframes.filter_covariances[keyframes.settled] = LOCAL_COVARIANCE
        self.uncertainty.filter_is_exact = False
        self.uncertainty.refresh()
        self.uncertainty.clear_mean()
        self._solve_at, self._solved_count = math.inf, keyframes.count

    def _start_afresh(self) -> None:
        """After the pose has jumped."""
        self.uncertainty.forget()
        self.uncertainty.clear_mean()
        self._solve_at = math.inf
        self._restart()

    def _restart(self) -> None:
        stamp = self.ekf.window.stamps[-1]
        self._candidates.clear()
        self._in_saved_map.clear()
        for forget in self.on_restart:
            forget()
        self.tracking.clear(stamp, self.ekf.map.next_id)
        self.revisited_at = stamp
