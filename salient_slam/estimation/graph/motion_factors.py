"""The factors between successive keyframes: one for dead reckoning, and one for each sensor."""

import math
from collections import defaultdict
from dataclasses import replace

import numpy as np

from salient_slam.core.arrays import Array, Pose
from salient_slam.core.geometry import se2
from salient_slam.estimation.filter.ekf import Ekf
from salient_slam.estimation.graph import factors
from salient_slam.estimation.graph.calibration import CalibrationVariables
from salient_slam.estimation.graph.factor_graph import FactorGraph
from salient_slam.estimation.graph.factors import MOTION
from salient_slam.estimation.graph.preintegration import difference, preintegrate
from salient_slam.estimation.landmarks.joint_compatibility import gate
from salient_slam.estimation.motion.relative_motion import RelativeMotion

# A sensor that has said nothing for this long is taken to have lost track.
SILENT_S = 2.5


class MotionFactors:
    def __init__(self, graph: FactorGraph, ekf: Ekf, calibration: CalibrationVariables) -> None:
        self._graph, self._ekf, self._calibration = graph, ekf, calibration
        self._steps: dict[str, list[RelativeMotion]] = defaultdict(list)
        # By source: the pairs of keyframes that its steps have not reached yet.
        self._uncovered: dict[str, list[tuple[int, int]]] = defaultdict(list)

    def add(self, step: RelativeMotion) -> None:
        self._steps[step.source].append(step)
        self._calibration.sees_scale = True

    def sources(self, stamp: float) -> list[str]:
        """Those that are tracking."""
        return [name for name, s in self._steps.items() if s and stamp - s[-1].end < SILENT_S]

    def connect(self, pairs: list[tuple[int, int]], now: float) -> None:
        """Add the factors between pairs of keyframes. A source that lags gets its own later."""
        for pair in pairs:
            self._add_dead_reckoning(*pair)
        for source, steps in self._steps.items():
            uncovered = self._uncovered[source]
            uncovered += pairs
            reported = max(steps[-1].end if steps else -math.inf, now - SILENT_S)
            while uncovered and self._graph.stamp(uncovered[0][1]) <= reported:
                self._add_steps(*uncovered.pop(0), steps)

    def forget_uncovered(self) -> None:
        self._uncovered.clear()

    def disputes(self, since: float) -> Array:
        """The keyframes after a stamp, on the way to which the sources disagreed."""
        rows = self._graph.variables
        is_there = (rows["stamp"] > since) & (rows["stamp"] < np.inf) & ~rows["is_retired"]
        return np.flatnonzero(rows["dispute"].any(axis=1) & is_there)

    def dispute_covariance(self, disputed: Array, xy: Array) -> Array:
        """What `reopen` would add to the covariance of a later pose at `xy`, in the map's axes."""
        x, y, heading = self._graph.poses[disputed].T
        ahead, left, turn = self._graph.variables["dispute"][disputed].T
        c, s = np.cos(heading), np.sin(heading)
        shifts = (
            c * ahead - s * left - turn * (xy[1] - y),
            s * ahead + c * left + turn * (xy[0] - x),
        )
        effects = np.array([*shifts, turn])
        return np.asarray(effects @ effects.T)

    def reopen(self, disputed: Array) -> None:
        """Trust the source that won no more than the one that lost."""
        rows, disputes = self._graph.factors, self._graph.variables["dispute"]
        chosen = np.flatnonzero((rows["kind"] == MOTION) & np.isin(rows["second"], disputed))
        gaps = disputes[rows["second"][chosen]].astype(float)
        covariances = np.linalg.inv(rows["information"][chosen]) + gaps[:, :, None] * gaps[:, None]
        rows["information"][chosen], disputes[disputed] = np.linalg.inv(covariances), 0
        self._graph.touch(chosen)

    def _add_dead_reckoning(self, previous: int, key: int) -> None:
        ends = self._graph.stamp(previous), self._graph.stamp(key)
        motion = self._ekf.dead_reckoned(*ends)
        # A keyframe bears a sensor's stamp, and the wheels are read at that.
        steps = (step for chain in self._steps.values() for step in chain if step.end in ends)
        jitter = np.reshape([step.jitter[1] for step in steps], (-1, 3))
        self._add(previous, key, replace(motion, covariance=motion.covariance + jitter.T @ jitter))

    def _add_steps(self, previous: int, key: int, steps: list[RelativeMotion]) -> None:
        start, end = self._graph.stamp(previous), self._graph.stamp(key)
        if found := preintegrate(steps, start, end, self._ekf.dead_reckoned):
            self._add(previous, key, found[0])
            self._note_dispute(key, *found)
        steps[:] = [step for step in steps if step.end >= end]

    def _add(self, previous: int, key: int, motion: RelativeMotion) -> None:
        row = factors.between_factor(MOTION, previous, key, motion.step, motion.covariance)
        if motion.jacobian.any():
            calibration = self._calibration.key(motion.calibration, motion.start)
            factors.calibrated(row, calibration, motion.assumed, motion.jacobian)
        self._graph.add_factors(row)

    def _note_dispute(self, key: int, motion: RelativeMotion, outvoted: Pose) -> None:
        """Either the source was outvoted, or perhaps it outvoted the wheels."""
        gap = outvoted
        if not gap.any():
            reckoned, _, noise = self._ekf.model.advance(np.zeros(3), motion.start, motion.end)
            usual = noise + motion.covariance + motion.jitter.T @ motion.jitter
            gap = difference(motion.step, reckoned)
            if gap @ np.linalg.solve(usual + factors.MIN_COVARIANCE, gap) < gate(3):
                return
        turn = se2.compose_jacobians(motion.step, motion.step)[1]
        self._graph.variables["dispute"][key] = turn.T @ gap
