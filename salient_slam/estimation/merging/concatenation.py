"""Several saved maps as one part, in which they lie far apart and share no factor."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from salient_slam.core.arrays import Array, Part
from salient_slam.core.geometry.track import Track
from salient_slam.estimation.landmarks import camera_height, storage
from salient_slam.estimation.landmarks.landmark_map import move_landmark
from salient_slam.estimation.slam_map import APART_M

_END_TO_END = (
    *("keyframe_stamps", "retired_stamps", "piece_stamps"),
    *("scan_stamps", "scan_lengths", "scan_points"),
)


@dataclass(frozen=True)
class Span:
    """The stamps of one of the maps."""

    start: float
    end: float

    def holds(self, stamps: Array | float) -> Array:
        return np.asarray((stamps >= self.start) & (stamps <= self.end))


def concatenated(parts: Sequence[Part]) -> Part:
    """The parts must follow each other in time."""
    landmarks, paths, factors = [], [], []
    next_id, keyframes, free_x = 0, 0, 0.0
    for part in parts:
        path = Track.from_rows(part["path"])
        shift = np.array([free_x - path.poses[:, 0].min(), -path.poses[0, 1], 0])
        paths.append(Track(path.stamps, path.poses + shift).to_rows())
        for landmark in storage.unpack_landmarks(part):
            move_landmark(landmark, shift)
            landmark.id += next_id
            landmarks.append(landmark)
        rows = part["factors"].copy()
        rows["first"] += keyframes
        rows["second"] += np.where(rows["second"] < 0, -next_id, keyframes).astype(np.int32)
        factors.append(rows)
        next_id += int(part["next_id"].item())
        keyframes += len(part["keyframe_stamps"])
        free_x = paths[-1]["x"].max() + APART_M
    for kind in camera_height.KINDS:
        height_m = next((lm.feature.camera_height_m for lm in landmarks if lm.kind == kind), 0)
        for landmark in camera_height.at_another_height(landmarks, kind, height_m):
            camera_height.set_camera_height(landmark, height_m)
    return {
        **{name: np.concatenate([part[name] for part in parts]) for name in _END_TO_END},
        **storage.pack_landmarks(landmarks),
        "path": np.concatenate(paths),
        "factors": np.concatenate(factors),
        "next_id": np.array([next_id]),
    }
