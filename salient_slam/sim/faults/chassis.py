"""Where the robot's motion and its wheels' account of it part: kinds of base, and mishaps."""

import math
from collections.abc import Collection

import numpy as np

from salient_slam.core.arrays import Array
from salient_slam.core.geometry import se2
from salient_slam.core.geometry.track import Track
from salient_slam.sim.route import STEP_S

BASES = ("differential", "skid", "mecanum")

SKID_TURN_SCALE = 1.3
SKID_TURN_VARIATION = 0.08
"""With the floor, over `FLOOR_PATCH_M`."""
FLOOR_PATCH_M = 5.0
SKID_PIVOT = np.array([0.05, 0.0, 0.0])
"""The base, seen from the point that it turns about."""
MECANUM_SIDE_SCALE = 1.1
MECANUM_SIDE_NOISE_M = 0.015
CRAB_RAD = 0.8
CRAB_PERIOD_M = 9.0

# The share of the tour's pace at some seconds into a mishap.
STALL_PACE = ((0.0, 1.0), (0.2, 0.0), (2.2, 0.0), (2.7, 1.0))
PUSH_PACE = ((0, 1.0), (0.5, 0.0), (1.5, 0.0), (2, 0.6), (4, 0.6), (4.5, 0.0), (5.5, 0.0), (6, 1.0))
STALL_WHEELS_M_S = 0.3
RESET_AT_M = 0.9
"""From the start: so near that the jump could pass for motion."""
GAP_S = 1.5
NEVER = (math.inf, math.inf)


class Chassis:
    """Turns a tour into the true path, and exact wheel steps into those that are reported."""

    def __init__(self, tour: Track, base: str, faults: Collection[str]) -> None:
        self._base = base
        self.truth = _on_base(tour, base)
        self.stall = self.push = self.gap = NEVER
        """The first and the last stamp of each."""
        self.reset_at = math.inf
        if "stall" in faults:
            start = self._change_pace(STALL_PACE, (0.2, 0.4))
            self.stall = start + STALL_PACE[1][0], start + STALL_PACE[2][0]
        if "push" in faults:
            start = self._change_pace(PUSH_PACE, (0.55, 0.75))
            self.push = start + PUSH_PACE[1][0], start + PUSH_PACE[-2][0]
        stamps, poses = self.truth.stamps, self.truth.poses
        if "reset" in faults:
            self.reset_at = float(stamps[np.argmax(np.hypot(*poses.T[:2]) > RESET_AT_M)])
        if "gap" in faults:
            turns = se2.between(poses, self.truth.at(stamps + GAP_S))[:, 2]
            start = self._best_moment(abs(turns), (0.4, 0.9))
            self.gap = start, start + GAP_S

    def reported(self, steps: Array, stamps: Array, rng: np.random.Generator) -> Array:
        """From the steps that a differential drive's wheels give between these stamps."""
        steps = steps.copy()
        if self._base == "skid":
            floor = np.sin(2 * math.pi * self.truth.at(stamps[1:])[:, :2] / FLOOR_PATCH_M)
            steps[:, 2] *= SKID_TURN_SCALE + SKID_TURN_VARIATION * floor.mean(axis=1)
            steps[:, 1] = steps[:, 0] * np.tan(steps[:, 2] / 2)
        elif self._base == "mecanum":
            sigmas_m = MECANUM_SIDE_NOISE_M * np.sqrt(abs(steps[:, 1]))
            steps[:, 1] = rng.normal(MECANUM_SIDE_SCALE * steps[:, 1], sigmas_m)
        if self.stall != NEVER:
            steps[:, 0] += STALL_WHEELS_M_S * np.diff(np.clip(stamps, *self.stall))
        steps[(stamps[1:] > self.push[0]) & (stamps[:-1] < self.push[1])] = 0
        return steps

    def integrate(self, pose: Array, step: Array, start: float, end: float) -> Array:
        """The odometry after a step. A driver that restarts counts from zero again."""
        return np.zeros(3) if start < self.reset_at <= end else se2.compose(pose, step)

    def is_silent(self, stamp: float) -> bool:
        return self.gap[0] < stamp < self.gap[1]

    def _change_pace(
        self, profile: tuple[tuple[float, float], ...], shares: tuple[float, float]
    ) -> float:
        """Drive the fastest stretch within some shares of the tour differently. Returns when."""
        truth, (seconds, paces) = self.truth, np.transpose(profile)
        inserted = STEP_S * np.interp(np.arange(0, seconds[-1], STEP_S), seconds, paces).cumsum()
        moves = se2.between(truth.poses, truth.at(truth.stamps + inserted[-1]))
        start = self._best_moment(np.hypot(*moves.T[:2]), shares)
        rest = np.arange(start + inserted[-1] + STEP_S, truth.stamps[-1], STEP_S)
        moments = np.concatenate([truth.stamps[truth.stamps <= start], start + inserted, rest])
        self.truth = Track(truth.stamps[0] + STEP_S * np.arange(len(moments)), truth.at(moments))
        return start

    def _best_moment(self, merits: Array, shares: tuple[float, float]) -> float:
        first, last = (round(share * len(merits)) for share in shares)
        return float(self.truth.stamps[first + np.argmax(merits[first:last])])


def _on_base(tour: Track, base: str) -> Track:
    """A skid-steer base slides sideways in turns, and a mecanum base looks aside as it drives."""
    poses = tour.poses.copy()
    if base == "skid":
        poses = se2.between(SKID_PIVOT, se2.compose(poses, SKID_PIVOT))
    elif base == "mecanum":
        driven_m = np.append(0, np.hypot(*np.diff(poses, axis=0).T[:2]).cumsum())
        crab = CRAB_RAD * np.sin(2 * math.pi * driven_m / CRAB_PERIOD_M)
        poses[:, 2] = se2.wrap(poses[:, 2] + crab)
    return Track(tour.stamps, poses)
