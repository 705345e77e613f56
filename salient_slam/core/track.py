"""Planar poses over time."""

import numpy as np

from salient_slam.core import se2
from salient_slam.core.arrays import Array, Pose, Rows

MAX_GAP_S = 0.5
TRACK_ROW = np.dtype([("stamp", "f8"), ("x", "f8"), ("y", "f8"), ("heading", "f8")])


class Track:
    """Poses at increasing stamps, with interpolation. Appending takes constant time."""

    def __init__(self, stamps: Array | None = None, poses: Pose | None = None) -> None:
        self._stamps = np.empty(0) if stamps is None else np.array(stamps, float)
        self._poses = np.empty((0, 3)) if poses is None else np.array(poses, float).reshape(-1, 3)
        self._count = len(self._stamps)

    def __len__(self) -> int:
        return self._count

    @property
    def stamps(self) -> Array:
        return self._stamps[: self._count]

    @property
    def poses(self) -> Pose:
        return self._poses[: self._count]

    def append(self, stamp: float, pose: Pose) -> None:
        """Add a pose later than all others."""
        if self._count and stamp <= self.stamps[-1]:
            raise ValueError(f"stamp {stamp} is not after {self.stamps[-1]}")
        self._reserve(self._count + 1)
        self._stamps[self._count], self._poses[self._count] = stamp, pose
        self._count += 1

    def overwrite(self, newer: "Track") -> None:
        """Replace everything from the first stamp of `newer` on."""
        if not len(newer):
            return
        if len(newer) > 1 and (np.diff(newer.stamps) <= 0).any():
            raise ValueError("the stamps of a track must increase")
        start = int(np.searchsorted(self.stamps, newer.stamps[0]))
        self._count = end = start + len(newer)
        self._reserve(end)
        self._stamps[start:end], self._poses[start:end] = newer.stamps, newer.poses

    def covers(self, stamp: float) -> bool:
        """Whether `stamp` lies between the first pose and the last."""
        return self._count > 0 and bool(self.stamps[0] <= stamp <= self.stamps[-1])

    def knows(self, stamp: float) -> bool:
        """Whether a pose lies near `stamp`. None does while the robot was lost."""
        after = int(np.searchsorted(self.stamps, stamp))
        return bool((abs(self.stamps[max(after - 1, 0) : after + 1] - stamp) <= MAX_GAP_S).any())

    def at(self, stamps: float | Array) -> Pose:
        """The interpolated pose at one stamp or at many. Beyond its ends the track stands still."""
        known, poses = self.stamps, self.poses
        after = np.minimum(np.searchsorted(known, stamps), self._count - 1)
        before = np.maximum(after - 1, 0)
        span = np.maximum(known[after] - known[before], 1e-12)
        share = np.minimum(np.maximum((stamps - known[before]) / span, 0), 1)
        step = poses[after] - poses[before]
        step[..., 2] = se2.wrap(step[..., 2])
        result = poses[before] + np.asarray(share)[..., None] * step
        result[..., 2] = se2.wrap(result[..., 2])
        return np.asarray(result)

    def length_m(self) -> float:
        """Distance driven."""
        return float(np.linalg.norm(np.diff(self.poses[:, :2], axis=0), axis=1).sum())

    def to_rows(self) -> Rows:
        table = np.ascontiguousarray(np.column_stack([self.stamps, self.poses]))
        return table.view(TRACK_ROW).reshape(-1)

    @classmethod
    def from_rows(cls, rows: Rows) -> "Track":
        return cls(rows["stamp"], np.column_stack([rows["x"], rows["y"], rows["heading"]]))

    def _reserve(self, count: int) -> None:
        if count > len(self._stamps):
            self._stamps = np.resize(self._stamps, 2 * count + 16)
            self._poses = np.resize(self._poses, (2 * count + 16, 3))
