"""The keyframe graph: raw motion between keyframes, and the sightings made at them.

It is a second estimator beside the filter, not one on top of it. Each raw measurement enters it
once, and none of the filter's poses does. Its answer replaces the filter's, and is never fused.
"""

import bisect
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from salient_slam.core.arrays import Array, Part, Pose, Rows
from salient_slam.core.geometry import se2
from salient_slam.core.geometry.track import Track
from salient_slam.estimation.filter.ekf import Ekf, Outcome
from salient_slam.estimation.graph import factors, solver, sparsification
from salient_slam.estimation.graph.factors import FACTOR_ROW, Factor
from salient_slam.estimation.landmarks.landmark import Landmark
from salient_slam.estimation.motion.dead_reckoning import DeadReckoning
from salient_slam.estimation.motion.relative_motion import RelativeMotion
from salient_slam.estimation.path import Path

SPACING = 0.3  # m and rad
# A frame this close to the newest keyframe counts as taken there.
SAME_PLACE = 0.2
# Not the first: only the wheels tie that to the rest, so the whole map would swing on it.
FIXED_KEYFRAME = 8
# Measurements become factors as late as memory allows, when heights and wheels are best known.
MAX_PENDING = 100
SETTLED_AT_ONCE = 8  # More would hold up the pose.
# Thinning takes a solve, so it waits until this many keyframes, and this share of all, can go.
SPARE_KEYFRAMES, SPARE_SHARE = 80, 0.2


@dataclass(frozen=True, eq=False)
class Solution:
    keyframes: Track
    """The retired ones too."""
    landmark_moves: dict[int, Pose]
    """By id: new from old."""
    cost: float


class KeyframeGraph:
    """Collects factors cheaply. Nothing is optimised until `solve` is called."""

    def __init__(self, ekf: Ekf, raw: DeadReckoning, path: Path, saved: Part | None = None) -> None:
        self._ekf, self._raw, self._path = ekf, raw, path
        self._seen_motion: dict[str, list[RelativeMotion]] = defaultdict(list)
        self.stamps: list[float] = [] if saved is None else saved["keyframe_stamps"].tolist()
        self._retired: Array = np.empty(0) if saved is None else saved["retired_stamps"]
        """The stamps of keyframes that have left the graph. They still anchor the path."""
        self._counted = len(self.stamps)
        self._batches: list[Rows] = [np.empty(0, FACTOR_ROW)]
        if saved is not None:
            self._batches = [saved["factors"].astype(FACTOR_ROW)]
            if (_last_keyframes(self._batches[0]) >= len(self.stamps)).any():
                raise ValueError("a factor names a keyframe that is not there")
        self._steps: list[int] = []  # keyframes whose motion from the one before is pending
        self._frames: list[tuple[int, Outcome]] = []
        self._kinds_here: set[str] = set()
        self._is_chained = False

    def add_motion(self, motion: RelativeMotion) -> None:
        self._seen_motion[motion.source].append(motion)

    def advance(self, stamp: float, spacing: float = SPACING) -> None:
        """Add a keyframe if the robot has moved far enough."""
        if self.stamps and stamp <= self.stamps[-1]:
            return
        if self._is_chained and self._raw.moved_since(self.stamps[-1], stamp) < spacing:
            return
        if self._is_chained:
            self._steps.append(len(self.stamps))
        self.stamps.append(stamp)
        self._kinds_here, self._is_chained = set(), True
        if len(self._steps) > MAX_PENDING:
            self._settle(self.stamps[self._steps[SETTLED_AT_ONCE]])

    def add_frame(self, outcome: Outcome) -> None:
        """Keep the first frame of each kind at each keyframe."""
        self.advance(outcome.stamp)
        is_first = self._is_chained and outcome.matches and outcome.kind not in self._kinds_here
        if is_first and self._raw.moved_since(self.stamps[-1], outcome.stamp) < SAME_PLACE:
            self._kinds_here.add(outcome.kind)
            self._frames.append((len(self.stamps) - 1, outcome))

    def link(
        self, pose: Pose, covariance: Array, start: float, end: float, is_firm: bool = True
    ) -> Rows:
        """The factor that puts the newest keyframe at a pose among those of an earlier time."""
        first = bisect.bisect_left(self.stamps, start)
        stamps = np.array(
            self.stamps[first : min(bisect.bisect_right(self.stamps, end), len(self.stamps) - 1)]
        )
        if not len(stamps):
            return np.empty(0, FACTOR_ROW)
        poses = self._path.at(stamps)
        nearest = int(np.linalg.norm(poses[:, :2] - pose[:2], axis=1).argmin())
        turn = se2.compose_jacobians(poses[nearest], pose)[1]
        step, local = se2.between(poses[nearest], pose), turn.T @ covariance @ turn
        return np.array(
            [factors.motion_factor(first + nearest, len(self.stamps) - 1, step, local, is_firm)],
            FACTOR_ROW,
        )

    def add(self, links: Rows) -> None:
        self._batches.append(links)

    def cut(self, stamp: float) -> None:
        """Forget what came after a stamp, and start a new chain with the next keyframe."""
        count = int(np.searchsorted(self.stamps, stamp, side="right"))
        del self.stamps[count:]
        self._steps = [index for index in self._steps if index < count]
        self._frames = [
            (i, frame) for i, frame in self._frames if i < count and frame.stamp <= stamp
        ]
        rows = np.concatenate(self._batches)
        self._batches = [rows[_last_keyframes(rows) < count]]
        self._retired = self._retired[self._retired <= stamp]
        self._is_chained = False

    def solve(
        self, optimiser: solver.Solver, landmarks: Sequence[Landmark], trial: Rows | None = None
    ) -> Solution:
        """Optimise, with `trial` factors that are not kept."""
        rows = self._all_factors(landmarks)
        rows = rows if trial is None else np.concatenate([rows, trial])
        before, retired = self._on_path(np.array(self.stamps)), self._on_path(self._retired)
        frames = dict(enumerate(before.poses))
        frames |= {factors.landmark_node(lm): factors.landmark_frame(lm) for lm in landmarks}
        solved, cost = optimiser(frames, rows, min(FIXED_KEYFRAME, len(before) // 2))
        after = Track(before.stamps, np.array([solved[index] for index in range(len(before))]))
        carried = Track(retired.stamps, sparsification.carried(retired, before, after))
        before, after = _merged(before, retired), _merged(after, carried)

        moves, linked = {}, set(rows["second"].tolist())
        for landmark in landmarks:
            if (node := factors.landmark_node(landmark)) in linked:
                old, new = frames[node], solved[node]
            else:  # it was seen only between keyframes, and goes with one
                last = max(int(after.stamps.searchsorted(landmark.last_seen, "right")) - 1, 0)
                old, new = before.poses[last], after.poses[last]
            moves[landmark.id] = se2.compose(new, se2.inverse(old))
        return Solution(after, moves, cost)

    def is_crowded(self) -> bool:
        """Whether `thin` is worth its cost. It counts only now and then, and else says no."""
        enough = max(SPARE_KEYFRAMES, SPARE_SHARE * len(self.stamps))
        if abs(len(self.stamps) - self._counted) < enough / 4:
            return False
        self._counted = len(self.stamps)
        survivors = sparsification.survivors_of(self._path.at(np.array(self.stamps)))
        return bool(np.count_nonzero(survivors != np.arange(len(survivors))) >= enough)

    def thin(self, landmarks: Sequence[Landmark]) -> None:
        """Retire spare keyframes. That fixes where they lie among the others, so solve first."""
        keyframes = self._on_path(np.array(self.stamps))
        survivors = sparsification.survivors_of(keyframes.poses)
        stays = survivors == np.arange(len(survivors))
        rows = self._all_factors(landmarks)
        self._batches = [sparsification.contracted(rows, keyframes.poses, survivors)]
        self._retired = np.union1d(self._retired, keyframes.stamps[~stays])
        self.stamps = keyframes.stamps[stays].tolist()
        self._counted = len(self.stamps)

    def save(self) -> Part:
        return {
            "keyframe_stamps": np.array(self.stamps, float),
            "retired_stamps": self._retired,
            "factors": np.concatenate([*self._batches, self._pending_factors(np.inf)]),
        }

    def _on_path(self, stamps: Array) -> Track:
        return Track(stamps, self._path.at(stamps))

    def _all_factors(self, landmarks: Sequence[Landmark]) -> Rows:
        """Leaves none pending, and none with a landmark that has been given up."""
        self._settle(np.inf)
        rows, nodes = np.concatenate(self._batches), list(map(factors.landmark_node, landmarks))
        self._batches = [rows[(rows["second"] >= 0) | np.isin(rows["second"], nodes)]]
        return self._batches[0]

    def _settle(self, until: float) -> None:
        self.add(self._pending_factors(until))
        self._steps = [index for index in self._steps if self.stamps[index] > until]
        self._frames = [(index, frame) for index, frame in self._frames if frame.stamp > until]

    def _pending_factors(self, until: float) -> Rows:
        rows = [f for i in self._steps if self.stamps[i] <= until for f in self._motion_factors(i)]
        frames = [(index, frame) for index, frame in self._frames if frame.stamp <= until]
        stamps = np.array([(self.stamps[index], frame.stamp) for index, frame in frames])
        poses = self._path.at(stamps.ravel()).reshape(-1, 2, 3)
        self._ekf.map.refresh()
        for (index, frame), (keyframe, pose) in zip(frames, poses, strict=True):
            pose = se2.compose(pose, self._ekf.base_from_observer(frame))
            observer = np.concatenate([pose, frame.extrinsics_error])
            rows += [
                factors.sighting_factor(match.landmark, match.sighting, observer, index, keyframe)
                for match in frame.matches
            ]
        return np.array(rows, FACTOR_ROW)

    def _motion_factors(self, index: int) -> list[Factor]:
        start, end = self.stamps[index - 1 : index + 1]
        wheels = self._ekf.dead_reckoned(start, end)
        found = [factors.motion_factor(index - 1, index, wheels.step, wheels.covariance)]
        for chain in self._seen_motion.values():
            first = bisect.bisect_right(chain, start, key=lambda one: one.end)
            step, covariance, covered_s = np.zeros(3), 1e-8 * np.eye(3), 0.0
            for one in chain[first : bisect.bisect_left(chain, end, key=lambda one: one.start)]:
                overlap_s = min(one.end, end) - max(one.start, start)
                share = overlap_s / max(one.end - one.start, 1e-9)
                step = se2.compose(step, share * one.step)
                covariance, covered_s = covariance + share * one.covariance, covered_s + overlap_s
            if covered_s > 0.99 * (end - start):
                found.append(factors.motion_factor(index - 1, index, step, covariance))
        return found


def _last_keyframes(rows: Rows) -> Array:
    return np.asarray(np.maximum(rows["first"], rows["second"]))


def _merged(one: Track, other: Track) -> Track:
    stamps = np.concatenate([one.stamps, other.stamps])
    order = np.argsort(stamps)
    return Track(stamps[order], np.concatenate([one.poses, other.poses])[order])
