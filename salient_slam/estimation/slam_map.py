"""The map behind the filter: the path, the keyframe graph, the scans and the landmarks."""

import math
from collections import Counter

import numpy as np

from salient_slam.core.arrays import Part, Pose
from salient_slam.core.geometry.track import Track
from salient_slam.estimation.filter.ekf import Ekf
from salient_slam.estimation.graph.keyframes import KeyframeGraph, Solution
from salient_slam.estimation.graph.solver import Solver
from salient_slam.estimation.landmarks import camera_height, storage
from salient_slam.estimation.landmarks.landmark import Landmark
from salient_slam.estimation.loop_closure.duplicates import merge_duplicates
from salient_slam.estimation.loop_closure.scan_archive import ScanArchive
from salient_slam.estimation.path import Path

ITERATIONS = 3
GONE = 8
"""A loaded landmark that this run has missed so often, and never seen, is no longer there."""
APART_M = 1000.0
"""A drive that is not yet tied to the map lies this far beside it, so nothing matches by place."""


class SlamMap:
    """Keeps the four in step. The landmarks are those of the filter's map."""

    def __init__(self, ekf: Ekf, raw: Track, solver: Solver, saved: Part | None) -> None:
        self.landmarks = ekf.map
        if saved is not None:
            ekf.map.reset(storage.unpack_landmarks(saved))
            ekf.map.next_id = int(saved["next_id"].item())
        self.path = Path(raw, saved)
        self.keyframes = KeyframeGraph(ekf, self.path, solver, saved)
        self.scans = ScanArchive(self.path, ekf.sensors, saved)
        self.counts: Counter[str] = Counter()
        self._unmet_kinds = set(camera_height.KINDS)
        self._loaded_until = max((lm.last_seen for lm in ekf.map.confirmed()), default=-math.inf)

    def adopt(self, merge_rounds: int, is_final: bool = False) -> Solution:
        """Merge duplicate landmarks, and move landmarks and path to the graph's solution."""
        keyframes = self.keyframes
        landmarks = self._still_there() if is_final else self.landmarks.confirmed()
        solution = keyframes.solution(landmarks)
        for _ in range(merge_rounds):
            remaining = merge_duplicates(keyframes, landmarks, solution.landmark_frames)
            if len(remaining) == len(landmarks):
                break
            self.counts["landmarks_merged"] += len(landmarks) - len(remaining)
            keyframes.graph.optimise(ITERATIONS)
            landmarks, solution = remaining, keyframes.solution(remaining)
        if is_final and keyframes.graph.solve_batch():
            solution = keyframes.solution(landmarks)
        self.landmarks.reset(landmarks, solution.landmark_moves)
        self.path.rebase(solution.keyframes)
        return solution

    def move(self, new_from_old: Pose, start: float, end: float = math.inf) -> None:
        """Move all of a drive rigidly. No factor may tie it to what stays."""
        landmarks = self.landmarks.confirmed()
        moves = {one.id: new_from_old for one in landmarks if start <= one.last_seen <= end}
        self.landmarks.reset(landmarks, moves)
        self.keyframes.move(new_from_old, start, end)
        self.path.move(new_from_old, start, end)

    def meet_camera(self, kind: str, height_m: float) -> None:
        """At its first frame: the loaded landmarks may be of another robot's camera."""
        if kind in self._unmet_kinds:
            self._unmet_kinds.remove(kind)
            landmarks = self.landmarks.confirmed()
            if chosen := camera_height.at_another_height(landmarks, kind, height_m):
                for landmark in chosen:
                    camera_height.set_camera_height(landmark, height_m)
                self.landmarks.reset(landmarks)

    def cut(self, stamp: float) -> None:
        """Forget the keyframes and scans that came after a stamp."""
        self.keyframes.cut(stamp)
        self.scans.cut(stamp)

    def save(self) -> Part:
        landmarks = self._still_there()
        part = self.keyframes.save(landmarks) | self.scans.save()
        part |= storage.pack_landmarks(landmarks) | {"next_id": np.array([self.landmarks.next_id])}
        return part | self.path.save(np.append(part["keyframe_stamps"], part["retired_stamps"]))

    def _still_there(self) -> list[Landmark]:
        landmarks = self.landmarks.confirmed()
        return [lm for lm in landmarks if lm.last_seen > self._loaded_until or lm.miss_score < GONE]
