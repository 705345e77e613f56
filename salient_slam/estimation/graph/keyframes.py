"""The keyframe graph: what the filter was told, as factors.

It is a second estimator beside the filter, not one on top of it. Each raw measurement enters it
once. Its answer replaces the filter's, and is never fused.
"""

import bisect
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from salient_slam.core.arrays import Array, Part, Pose, Rows
from salient_slam.core.geometry import se2
from salient_slam.core.geometry.track import Track
from salient_slam.core.records import Mount
from salient_slam.estimation.filter.ekf import Ekf, Outcome
from salient_slam.estimation.graph import factors, sightings, sparsification, storage
from salient_slam.estimation.graph.calibration import CalibrationVariables
from salient_slam.estimation.graph.factor_graph import FactorGraph
from salient_slam.estimation.graph.factors import SIGHTING
from salient_slam.estimation.graph.landmark_factors import Frame, LandmarkFactors
from salient_slam.estimation.graph.motion_factors import SILENT_S, MotionFactors
from salient_slam.estimation.graph.solver import Solver
from salient_slam.estimation.graph.variables import KEYFRAME, NONE, VECTOR, Prior, variable
from salient_slam.estimation.landmarks.landmark import Landmark
from salient_slam.estimation.motion.relative_motion import RelativeMotion
from salient_slam.estimation.path import Path

SPACING = 0.3  # m and rad
# A laser sees far, so without cameras fewer keyframes will do.
LASER_SPACING = np.array([1.0, 1.0, 0.5])
# A new map is held at its first keyframe, and a loaded one at this. Only the wheels may tie the
# first to the rest, and then the whole map would swing on it.
LOADED_ANCHOR = 8
ANCHOR_COVARIANCE = np.diag(np.square([2e-3, 2e-3, 1e-3]))
# Sparsification takes a solve, so it waits until this many keyframes, and this share, can go.
SPARE_KEYFRAMES, SPARE_SHARE = 80, 0.2


@dataclass(frozen=True, eq=False)
class Solution:
    keyframes: Track
    """The retired ones too."""
    newest_move: Pose
    """Of the newest keyframe: new from old."""
    landmark_moves: dict[int, Pose]
    """Likewise, by id."""
    landmark_frames: dict[int, Pose]
    """The new frames of those that the graph has sightings of."""


class KeyframeGraph:
    """Collects measurements cheaply. They become factors in `settle`."""

    def __init__(self, ekf: Ekf, path: Path, solver: Solver, saved: Part | None = None) -> None:
        """The landmarks of a `saved` map must be in the filter's map already."""
        self._ekf, self._path = ekf, path
        self.graph = FactorGraph(solver)
        self.calibration = CalibrationVariables(self.graph, ekf)
        self.motions = MotionFactors(self.graph, ekf, self.calibration)
        self.landmarks = LandmarkFactors(self.graph, ekf, self.calibration)
        self.newest = self.settled = self._anchor = NONE
        """Keyframes: the newest, and the newest that has its factors."""
        self.count = self._counted = 0
        """Of the keyframes ever added."""
        self.size = 0
        """How many are in the graph."""
        self.pending: list[tuple[int, int]] = []
        """The keyframes after `settled`, each following the one before it."""
        self.filter_covariances: dict[int, Array] = {}
        """Of the keyframes from `settled` on, as the filter last had them."""
        self._frames: list[Frame] = []
        self._closures: Rows = np.empty(0, factors.FACTOR_ROW)
        self._kinds_here: set[str] = set()
        self._camera_at, self._newest_pose = -math.inf, np.zeros(3)
        self._is_continued = self._is_drive_loose = saved is not None
        """A drive beside a loaded map needs an anchor of its own, until it is moved into that."""
        if saved is not None:
            self._load(saved)

    def add_motion(self, motion: RelativeMotion) -> None:
        self.motions.add(motion)
        self.advance(motion.end, motion.source)

    def add_frame(self, outcome: Outcome, mount: Mount) -> None:
        """Keep the first frame of each kind after each keyframe."""
        if outcome.kind != "wall":
            self._camera_at = outcome.stamp
        self.advance(outcome.stamp, "frame")
        self._note_covariances()
        if outcome.matches and outcome.kind not in self._kinds_here:
            self._kinds_here.add(outcome.kind)
            errors = self._ekf.sensors.of(mount).errors
            self._frames.append(Frame(self.newest, outcome, mount, errors, self.landmarks.loop))

    def advance(self, stamp: float, source: str = "") -> None:
        """Add a keyframe if the robot has moved far enough.

        Keyframes go where the most precise source's steps end, so that these need no dividing.
        """
        if self.newest != NONE:
            tracking = self.motions.sources(stamp)
            best = "laser" if "laser" in tracking else min(tracking, default="frame")
            is_laser_alone = tracking == ["laser"] and stamp - self._camera_at > SILENT_S
            spacing = (LASER_SPACING if is_laser_alone else SPACING) * (1 if source == best else 2)
            step = se2.between(self._newest_pose, self._ekf.pose_at(stamp)) / spacing
            if step @ step < 1:
                return
        self.add_keyframe(stamp)

    def add_keyframe(self, stamp: float) -> None:
        """Unless there is one at that stamp or later."""
        if self.newest != NONE and stamp <= self.graph.stamp(self.newest):
            return
        self._newest_pose = self._ekf.pose_at(stamp)
        key = self.graph.add_variables(variable(KEYFRAME, self._newest_pose, stamp))
        self.pending.append((self.newest, key))
        self.newest, self._kinds_here, self.count = key, set(), self.count + 1
        self._note_covariances()

    def settle(self, until: float = math.inf) -> None:
        """Make factors of what was measured up to a stamp. The path must be up to date."""
        graph = self.graph
        due = [pair for pair in self.pending if graph.stamp(pair[1]) <= until]
        del self.pending[: len(due)]
        chained = [pair for pair in due if pair[0] != NONE]
        poses = self.on_path(np.ravel(chained).astype(int))
        for (previous, key), step in zip(
            chained, se2.between(poses[::2], poses[1::2]), strict=True
        ):
            graph.poses[key] = se2.compose(graph.poses[previous], step)
        self.motions.connect(chained, max(self._ekf.window.stamps, default=-math.inf))
        if due:
            self.settled, self.size = due[-1][1], len(graph.keyframes())
            self._hold_map()
            if self._is_drive_loose:
                self._is_drive_loose, first = False, due[0][1]
                graph.hold(first, Prior(graph.poses[first].copy(), ANCHOR_COVARIANCE))
            covariances = self.filter_covariances.items()
            self.filter_covariances = {k: one for k, one in covariances if k >= self.settled}

        is_due = np.maximum(self._closures["first"], self._closures["second"]) <= self.settled
        graph.add_factors(self._closures[is_due])
        self._closures = self._closures[~is_due]
        frames = [frame for frame in self._frames if frame.keyframe <= self.settled]
        del self._frames[: len(frames)]
        stamps = np.ravel([(graph.stamp(f.keyframe), f.outcome.stamp) for f in frames])
        self._ekf.map.refresh()
        for frame, pair in zip(frames, self._path.at(stamps).reshape(-1, 2, 3), strict=True):
            self.landmarks.add_frame(frame, *pair)
        self.calibration.refresh()

    def add_closures(self, rows: Rows) -> None:
        """They wait with the keyframes at their ends."""
        self._closures = np.concatenate([self._closures, rows])

    def is_connected(self, key: int) -> bool:
        return bool((self.graph.factors["second"] == key).any())

    def nearest_stamp(self, pose: Pose) -> float:
        """Of the keyframe that is nearest to a pose; minus infinity if there is none."""
        if not len(keys := self.graph.keyframes()):
            return -math.inf
        distances = np.linalg.norm(self.on_path(keys)[:, :2] - pose[:2], axis=1)
        return self.graph.stamp(keys[distances.argmin()])

    def on_path(self, keys: Array) -> Pose:
        """Where the path has some keyframes. That differs from the graph until it is adopted."""
        return self._path.at(self.graph.variables["stamp"][keys])

    def keyframe_at(self, stamp: float) -> int:
        """The keyframe that is nearest in time, or the one that took its place."""
        keys, rows = self.graph.keyframes(with_retired=True), self.graph.variables
        key = keys[np.abs(rows["stamp"][keys] - stamp).argmin()]
        return int(rows["parent"][key] if rows["is_retired"][key] else key)

    def closure_factor(
        self, kind: int, earlier: float, stamp: float, there: Pose, covariance: Array
    ) -> Rows:
        """Says that the robot was `there` at a stamp, among what it mapped at an earlier one.

        Pose and covariance are in the path's frame. No row if both stamps are at one keyframe.
        """
        first, second = self.keyframe_at(earlier), self.keyframe_at(stamp)
        stamps = self.graph.stamp(first), self.graph.stamp(second), stamp
        old, new, here = self._path.at(np.array(stamps))
        onward = se2.between(here, new)
        lever = se2.compose_jacobians(old, old)[1].T @ se2.compose_jacobians(there, onward)[0]
        step = se2.between(old, se2.compose(there, onward))
        row = factors.between_factor(kind, first, second, step, lever @ covariance @ lever.T)
        return row[: int(first != second)]

    def solution(self, landmarks: Sequence[Landmark]) -> Solution:
        """Where the graph has everything. Gives the landmarks their solved heights, too."""
        graph, keys = self.graph, self.graph.keyframes(with_retired=True)
        after = Track(graph.variables["stamp"][keys], graph.poses[keys])
        carriers = se2.compose(after.poses, se2.inverse(self.on_path(keys)))
        sighted = set(graph.factors["second"][graph.factors["weight"] > 0].tolist())
        moves, frames, stamps, poses = {}, {}, after.stamps.tolist(), graph.poses
        for landmark in landmarks:
            key = self.landmarks.keys.get(landmark.id, NONE)
            stamp = graph.stamp(key) if key in sighted else landmark.last_seen
            move = carriers[max(bisect.bisect_right(stamps, stamp) - 1, 0)]
            if key in sighted:
                self.landmarks.give_height(landmark)
                frame = sightings.landmark_frame(landmark)
                frames[landmark.id] = sightings.placed(
                    landmark, se2.compose(move, frame), poses[key]
                )
                move = se2.compose(frames[landmark.id], se2.inverse(frame))
            moves[landmark.id] = move
        self._newest_pose = after.poses[-1].copy()
        return Solution(after, carriers[-1], moves, frames)

    def move(self, new_from_old: Pose, start: float, end: float) -> None:
        """Move the keyframes between two stamps rigidly, with the landmarks first seen then."""
        rows = self.graph.variables
        chosen = (rows["stamp"] >= start) & (rows["stamp"] <= end) & (rows["kind"] != VECTOR)
        self.graph.move(new_from_old, chosen)
        if self.newest != NONE and chosen[self.newest]:
            self._newest_pose = se2.compose(new_from_old, self._newest_pose)

    def cut(self, stamp: float) -> None:
        """Forget what came after a stamp, and start a new chain with the next keyframe."""
        self.settle()
        variables, rows = self.graph.variables, self.graph.factors
        goes = (variables["stamp"] > stamp) & (variables["kind"] != VECTOR)
        self.graph.replace_factors(rows[~goes[rows["first"]] & ~goes[rows["second"]]])
        variables["stamp"][goes] = np.inf
        self.landmarks.keys = {i: key for i, key in self.landmarks.keys.items() if not goes[key]}
        self.motions.forget_uncovered()
        self.newest = NONE

    def is_crowded(self) -> bool:
        """Whether `sparsify` is worth its cost. It counts only now and then, and else says no."""
        if self.count - self._counted < SPARE_KEYFRAMES / 4:
            return False
        self._counted, keys = self.count, self.graph.keyframes()
        survivors = sparsification.survivors_of(self.on_path(keys))
        spare = np.count_nonzero(survivors != np.arange(len(keys)))
        return bool(spare >= max(SPARE_KEYFRAMES, SPARE_SHARE * len(keys)))

    def sparsify(self, landmarks: Sequence[Landmark]) -> None:
        """Retire spare keyframes. That fixes where they lie among the others, so solve first."""
        variables, keys, rows = self.graph.variables, self.graph.keyframes(), self.graph.factors
        survivors = np.arange(len(variables))
        survivors[keys] = keys[sparsification.survivors_of(self.graph.poses[keys])]
        self.landmarks.keep_only(landmarks)
        is_mapped = np.isin(rows["second"], list(self.landmarks.keys.values()))
        rows = rows[(rows["weight"] > 0) & (is_mapped | (rows["kind"] != SIGHTING))]
        self.graph.replace_factors(sparsification.contracted(rows, variables, survivors))
        retiring, retired = keys[survivors[keys] != keys], variables["is_retired"].copy()
        variables["parent"][retired] = survivors[variables["parent"][retired]]
        variables["parent"][retiring], variables["is_retired"][retiring] = survivors[retiring], True
        self.motions.forget_uncovered()
        self._hold_map()

    def save(self, landmarks: Sequence[Landmark]) -> Part:
        self.settle()
        self.landmarks.recalibrate()
        for landmark in landmarks:
            self.landmarks.take_height(landmark)
        keys = self.landmarks.keys
        part = storage.pack_graph(self.graph, {m.id: keys[m.id] for m in landmarks if m.id in keys})
        if self._is_continued:
            part["factors"] = sparsification.with_fewer_sightings(part["factors"])
        return part

    def _note_covariances(self) -> None:
        state, window = self._ekf.state, self._ekf.window
        for _, key in self.pending[-3:]:
            if (stamp := self.graph.stamp(key)) >= window.stamps[0]:
                self.filter_covariances[key] = state.marginal(window.at(stamp))

    def _load(self, saved: Part) -> None:
        stamps = np.concatenate([saved["keyframe_stamps"], saved["retired_stamps"]])
        order = np.argsort(stamps, kind="stable")
        is_retired, stamps = order >= len(saved["keyframe_stamps"]), stamps[order]
        storage.unpack_keyframes(self.graph, stamps, self._path.at(stamps), is_retired)
        for landmark in self._ekf.map.confirmed():
            frame = sightings.landmark_frame(landmark)
            self.landmarks.add_landmark(landmark, frame, landmark.last_seen)
        storage.unpack_factors(self.graph, saved, self.landmarks.keys)
        self.settled = len(stamps) - 1
        self._hold_map(min(LOADED_ANCHOR, len(saved["keyframe_stamps"]) // 2))

    def _hold_map(self, index: int = 0) -> None:
        """Fix the map's frame at a keyframe, unless it is fixed."""
        if not self.graph.has_prior(self._anchor) and len(keys := self.graph.keyframes()[index:]):
            self._anchor = int(keys[0])
            self.graph.hold(self._anchor, Prior(self.on_path(keys[:1])[0], ANCHOR_COVARIANCE))
