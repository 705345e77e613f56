"""Planar poses over time."""

import numpy as np

from salient_slam.core.arrays import Array, Pose, Rows
from salient_slam.core.geometry import se2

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
        """Whether the track has a pose near `stamp`; false while the robot was lost."""
        after = int(np.searchsorted(self.stamps, stamp))
        return bool((abs(self.stamps[max(after - 1, 0) : after + 1] - stamp) <= MAX_GAP_S).any())

    def at(self, stamps: float | Array) -> Pose:
        """The interpolated pose at one stamp or at many. Beyond its ends the track stands still."""
        if isinstance(stamps, float):
            return self._at_one(stamps)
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

    def around(self, starts: Array, ends: Array) -> "Track":
        """Just the poses that `at` needs for the stamps from each start to its end."""
        changes = np.zeros(self._count + 2, int)
        np.add.at(changes, np.maximum(self.stamps.searchsorted(starts) - 1, 0), 1)
        np.add.at(changes, self.stamps.searchsorted(ends) + 1, -1)
        is_needed = np.cumsum(changes)[: self._count] > 0
        return Track(self.stamps[is_needed], self.poses[is_needed])

    def length_m(self) -> float:
        """Distance driven."""
        return float(np.linalg.norm(np.diff(self.poses[:, :2], axis=0), axis=1).sum())

    def odometer_m(self) -> Array:
        """Distance driven up to each pose."""
        steps_m = np.linalg.norm(np.diff(self.poses[:, :2], axis=0), axis=1)
        return np.append(0, np.cumsum(steps_m))[: self._count]

    def to_rows(self) -> Rows:
        table = np.ascontiguousarray(np.column_stack([self.stamps, self.poses]))
        return table.view(TRACK_ROW).reshape(-1)

    @classmethod
    def from_rows(cls, rows: Rows) -> "Track":
        return cls(rows["stamp"], np.column_stack([rows["x"], rows["y"], rows["heading"]]))

    def _at_one(self, stamp: float) -> Pose:
        """As `at`, in plain floats: the filter asks this thousands of times a minute."""
        after = min(int(self.stamps.searchsorted(stamp)), self._count - 1)
        before = max(after - 1, 0)
        start, end = self.stamps.item(before), self.stamps.item(after)
        share = min(max((stamp - start) / max(end - start, 1e-12), 0.0), 1.0)
        (x, y, heading), (x1, y1, turned) = (
            self._poses[before].tolist(),
            self._poses[after].tolist(),
        )
        heading = se2.wrap(heading + share * se2.wrap(turned - heading))
        return np.array([x + share * (x1 - x), y + share * (y1 - y), heading])

    def _reserve(self, count: int) -> None:
        if count > len(self._stamps):
            self._stamps = np.resize(self._stamps, 2 * count + 16)
            self._poses = np.resize(self._poses, (2 * count + 16, 3))
