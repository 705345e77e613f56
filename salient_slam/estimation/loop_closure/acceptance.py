"""Whether a set of closures enters the graph, and whether an earlier one must leave it."""

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from salient_slam.core.arrays import Array, Pose, Rows
from salient_slam.core.geometry import se2
from salient_slam.core.maps.closures import ClosureReport, Status
from salient_slam.estimation.graph.factors import CLOSURE
from salient_slam.estimation.graph.keyframes import KeyframeGraph
from salient_slam.estimation.graph.variables import NONE
from salient_slam.estimation.landmarks.joint_compatibility import gate
from salient_slam.estimation.loop_closure.consistency import ClosureSet, Support, add_support

# The evidence for the smallest correction. Each doubling of its size takes more, as it adds chances
# of a look-alike: if the graph's covariance allows for it, if one slip explains it, and otherwise.
MIN_EVIDENCE = 1.5
EXPECTED, AFTER_SLIP, UNEXPECTED = 1.0, 1.3, 2.0
METRES_PER_RAD, NEGLIGIBLE_M = 5.0, 0.1
# A set must have this much more evidence than any rival: this many times, and this on top.
LEAD_RATIO, LEAD = 1.25, 1.0
# No covariance is quite honest.
COVARIANCE_INFLATION = 3.0
# What drift that nothing noticed can amount to (m, rad): this, and this for each metre of the loop.
DRIFT, DRIFT_PER_M, MAX_DRIFT_TURN = np.array([0.5, 0.2]), np.array([0.08, 0.02]), 1.0
# An accepted set is switched off only by one that it misses by this many gates.
CONFLICT_GATES = 4.0
# A refused set is judged again when its evidence has grown by this ratio.
RETRY_RATIO = 1.2
# A step was blind if its heading has this many times the usual variance. A slip is sought among
# those that explain a correction to within this of the best.
BLIND_RATIO, SLIP_TOLERANCE_GATES = 4.0, 0.05
ITERATIONS = 12
MAX_REFUSALS = 200
CLOSURE_FLOOR = np.diag(np.square([0.03, 0.03, 0.008]))


@dataclass(eq=False)
class Loop:
    """An accepted set. Its number is in the factors that depend on it."""

    number: int
    summary: Rows
    """One factor that says what the set does."""
    support: dict[Hashable, float]
    gates: float = 0.0
    """See `Fit`; as it was before the set was accepted."""
    is_solved: bool = True
    """False if it corrects so little that the graph was not solved for it."""

    @property
    def evidence(self) -> float:
        return sum(self.support.values())


@dataclass(frozen=True, eq=False)
class Fit:
    """How a closure sits with the graph."""

    first: int
    """The earlier keyframe."""
    correction: Pose
    covariance: Array
    gates: float
    """The squared Mahalanobis distance, as a multiple of the gate."""
    loop_m: float
    is_possible: bool


def size_m(correction: Pose) -> float:
    return math.hypot(*correction[:2], METRES_PER_RAD * correction[2])


def needed_evidence(correction: Pose, per_doubling: float = EXPECTED) -> float:
    return MIN_EVIDENCE + math.log2(1 + size_m(correction)) * per_doubling


def strongest_rival(found: ClosureSet, rivals: Sequence[ClosureSet]) -> ClosureSet | None:
    """One that `found` does not lead by enough."""
    best = max(rivals, key=lambda rival: rival.evidence, default=None)
    return best if best and found.evidence < LEAD_RATIO * best.evidence + LEAD else None


def gates(correction: Pose, covariance: Array) -> float:
    """By the logarithm, in which a turn about any point is linear however large it is."""
    half = correction[2] / 2
    twist = np.append(se2.rotation(-half) @ correction[:2] / np.sinc(half / np.pi), correction[2])
    return float(twist @ np.linalg.solve(covariance, twist)) / gate(3)


class ClosureJudge:
    def __init__(self, keyframes: KeyframeGraph) -> None:
        self._keyframes, self._graph = keyframes, keyframes.graph
        self._loops: list[Loop] = []
        self._reports: dict[int, ClosureReport] = {}
        self._next_number = 0
        # By each closure that was in a refused set: its report, and the evidence last tried.
        self._refused: dict[Hashable, tuple[int, float]] = {}

    @property
    def reports(self) -> list[ClosureReport]:
        return list(self._reports.values())

    def consider(
        self, found: ClosureSet, rivals: Sequence[ClosureSet], only_expected: bool = False
    ) -> Loop | None:
        """The loop, if the set is accepted. The path must be up to date."""
        needed, tried = needed_evidence(found.correction), self._earlier_refusal(found)[1]
        if found.evidence < RETRY_RATIO * tried:
            self._refuse(found, "", tried)
        elif not found.fixes_position:
            self._refuse(found, "it leaves a direction open")
        elif found.evidence < needed:
            self._refuse(found, f"a correction of this size needs evidence of {needed:.1f}")
        elif isinstance(verdict := self._judge(found, rivals, only_expected), str):
            self._refuse(found, verdict, found.evidence)
        else:
            return verdict
        return None

    def leave_open(self, found: ClosureSet, rivals: Sequence[ClosureSet]) -> None:
        """Report a loop that there is no graph to close."""
        if found.fixes_position and not strongest_rival(found, rivals):
            self._refuse(found, "loop closing is off")

    def fit(self, found: ClosureSet) -> Fit | None:
        """None if both of its ends are at one keyframe."""
        self._keyframes.settle()
        return self._fit(summary, on_path=True) if len(summary := self._summary(found)) else None

    def accept(
        self, found: ClosureSet, reason: str = "the graph's covariance allows for it"
    ) -> Loop:
        self._keyframes.settle()
        loop = self._add(found, self._summary(found), reason)
        self._graph.optimise(ITERATIONS)
        return loop

    def add_support(self, number: int, support: Support) -> None:
        """What is recognised after a closure bears it out."""
        if self._loops and self._loops[-1].number == number:
            add_support(self._loops[-1].support, support)

    def note(self, report: ClosureReport) -> int:
        self._next_number += 1
        self._reports[self._next_number] = report
        return self._next_number

    def make_permanent(self) -> None:
        self._loops = []

    def _judge(
        self, found: ClosureSet, rivals: Sequence[ClosureSet], only_expected: bool
    ) -> Loop | str:
        if size_m(found.correction) < NEGLIGIBLE_M and not strongest_rival(found, rivals):
            self._keyframes.settle()
            if len(summary := self._summary(found)):
                loop = self._add(found, summary, "it confirms the estimate")
                loop.is_solved = False
                return loop
        if (fit := self.fit(found)) is None:
            return "both of its ends are at one keyframe"
        if is_expected := fit.gates < 1:
            rivals = [r for r in rivals if gates(r.correction, fit.covariance) < CONFLICT_GATES]
        if rival := strongest_rival(found, rivals):
            apart_m = math.dist(rival.correction[:2], found.correction[:2])
            return (
                f"a place {apart_m:.1f} m from it fits too, with evidence of {rival.evidence:.1f}"
            )
        if is_expected:
            return self.accept(found)
        if only_expected:
            return "the robot may have been carried off, and the covariance does not allow for it"

        disputed = self._keyframes.motions.disputes(found.newest.closure.earlier)
        doubt = self._keyframes.motions.dispute_covariance(disputed, found.newest.here[:2])
        if gates(fit.correction, fit.covariance + COVARIANCE_INFLATION * doubt) < min(
            1, fit.gates / 4
        ):
            self._keyframes.motions.reopen(disputed)
            return self.accept(found, "the sources of motion disagreed by as much on the way")
        slipped = self._explain_by_slip(found, fit)
        needed = needed_evidence(found.correction, AFTER_SLIP if len(slipped) else UNEXPECTED)
        if found.evidence < needed:
            return f"beyond the graph's covariance, it needs evidence of {needed:.1f}"
        if fit.gates > CONFLICT_GATES and (winner := self._overrule(found)):
            return winner
        if not fit.is_possible:
            return f"no drift over {fit.loop_m:.0f} m could be so large"
        self._graph.variables["dispute"][slipped, 2] = fit.correction[2]
        self._keyframes.motions.reopen(np.union1d(disputed, slipped))
        loop = self.accept(found, "its evidence outweighs the graph's covariance")
        loop.gates = fit.gates
        return loop

    def _explain_by_slip(self, found: ClosureSet, fit: Fit) -> Array:
        """The keyframes at which one blind slip of the wheels would explain the correction."""
        graph, turn = self._graph, fit.correction[2]
        keys = graph.keyframes()
        keys, variances = graph.step_variances(keys[keys >= fit.first])
        blind = (
            keys[variances[:, 2] > BLIND_RATIO * np.median(variances[:, 2])] if len(keys) else keys
        )
        x, y = (found.newest.here - self._keyframes.on_path(blind))[:, :2].T
        effects = turn * np.column_stack([-y, x, np.ones(len(blind))])
        misfits = np.array(
            [gates(fit.correction, fit.covariance + np.outer(e, e)) for e in effects]
        )
        return np.asarray(blind[misfits < min(1, misfits.min(initial=1) + SLIP_TOLERANCE_GATES)])

    def _overrule(self, found: ClosureSet) -> Loop | None:
        """Try the graph without weaker sets. Those that then contradict it stay switched off."""
        graph, summary = self._graph, self._summary(found)
        on_way = graph.shortest_path(*summary[["second", "first"]].item())[0]
        numbers = graph.factors["loop"][np.isin(graph.factors["second"], on_way)]
        suspects, budget = [], (found.evidence - LEAD) / LEAD_RATIO
        for one in reversed(self._loops):
            if one.evidence < budget and (one.number in numbers or one is self._loops[-1]):
                suspects.append(one)
                budget -= one.evidence
        if not suspects:
            return None
        self._switch(suspects, False)
        # It must also be less of a surprise than they were.
        fit = self._fit(summary)
        if not fit.is_possible or fit.gates > max(1, *(one.gates for one in suspects)):
            self._switch(suspects, True)
            return None
        loop = self._add(found, summary, "it contradicts only closures with less evidence")
        graph.optimise(ITERATIONS)
        false = [one for one in suspects if self._fit(one.summary).gates > CONFLICT_GATES]
        self._switch([one for one in suspects if one not in false], True)
        for one in false:
            self._loops.remove(one)
            reason = f"a later closure contradicts it, with evidence of {found.evidence:.1f}"
            report = self._reports[one.number]
            self._reports[one.number] = replace(report, status=Status.SWITCHED_OFF, reason=reason)
        return loop

    def _switch(self, loops: Sequence[Loop], is_on: bool) -> None:
        if loops:
            rows = self._graph.factors
            self._graph.switch(np.isin(rows["loop"], [loop.number for loop in loops]), is_on)
            rows["weight"] = rows["weight"] > 0  # What gave way to a false closure was no outlier.
            self._graph.optimise(ITERATIONS)

    def _fit(self, summary: Rows, on_path: bool = False) -> Fit:
        graph, (first, second) = self._graph, summary[["first", "second"]].item()
        ends = np.array([first, second])
        old, new = self._keyframes.on_path(ends) if on_path else graph.poses[ends]
        there = se2.compose(old, summary["step"][0])
        correction = there - new
        correction[2] = se2.wrap(correction[2])
        from_old, from_there = (se2.compose_jacobians(pose, pose)[1] for pose in (old, there))
        covariance = from_there @ np.linalg.inv(summary["information"][0]) @ from_there.T
        if (drift := graph.relative_covariance(first, second)) is not None:
            covariance = covariance + COVARIANCE_INFLATION * from_old @ drift @ from_old.T

        # A blind slip turns the rest of the path about some point on it.
        way, loop_m = graph.shortest_path(second, first)
        lever_m = np.linalg.norm(graph.poses[way, :2] - graph.poses[second, :2], axis=1).max()
        most_m, most_turn = DRIFT + DRIFT_PER_M * loop_m
        turn, distance = abs(correction[2]), gates(correction, covariance)
        could_be_drift = math.hypot(*correction[:2]) < most_m + turn * lever_m
        could_be_drift &= turn < min(most_turn, MAX_DRIFT_TURN)
        is_apart = loop_m == math.inf  # Then nothing is known about the one from the other.
        distance = 0 if is_apart else distance
        return Fit(first, correction, covariance, distance, loop_m, distance < 1 or could_be_drift)

    def _summary(self, found: ClosureSet) -> Rows:
        closure = found.newest.closure
        ends = closure.earlier, closure.stamp
        return self._keyframes.closure_factor(CLOSURE, *ends, found.there, found.covariance)

    def _add(self, found: ClosureSet, summary: Rows, reason: str) -> Loop:
        self._reports.pop(self._earlier_refusal(found)[0], None)
        self._refused = {}
        number = self.note(report_of(found, Status.ACCEPTED, reason))
        rows = np.concatenate(
            [
                self._keyframes.closure_factor(
                    CLOSURE,
                    m.closure.earlier,
                    m.closure.stamp,
                    m.there,
                    m.covariance + CLOSURE_FLOOR,
                )
                for m in found.members
            ]
        )
        rows = rows[np.unique(rows["second"], return_index=True)[1]]
        rows["loop"] = number
        self._graph.add_factors(rows)
        self._loops.append(Loop(number, summary, dict(found.support)))
        return self._loops[-1]

    def _earlier_refusal(self, found: ClosureSet) -> tuple[int, float]:
        known = (self._refused[m.closure] for m in found.members if m.closure in self._refused)
        return next(known, (NONE, 0.0))

    def _refuse(self, found: ClosureSet, reason: str, tried: float = 0.0) -> None:
        """A set that grows keeps its one report. Without a reason, that stays as it is."""
        if found.evidence < MIN_EVIDENCE:
            return
        number = self._earlier_refusal(found)[0]
        if reason:
            self._reports.pop(number, None)
            number = self.note(report_of(found, Status.REFUSED, reason))
        self._refused |= {member.closure: (number, tried) for member in found.members}
        for closure in list(self._refused)[: -4 * MAX_REFUSALS]:
            del self._refused[closure]
        refusals = [n for n, report in self._reports.items() if report.status is Status.REFUSED]
        for old in refusals[:-MAX_REFUSALS]:
            del self._reports[old]


def report_of(found: ClosureSet, status: Status, reason: str) -> ClosureReport:
    closure, (x, y, turn) = found.newest.closure, found.correction.tolist()
    sensors = " and ".join(sorted({member.closure.sensor for member in found.members}))
    ends = closure.earlier, closure.stamp
    return ClosureReport(sensors, *ends, status, reason, math.hypot(x, y), turn, found.evidence)
