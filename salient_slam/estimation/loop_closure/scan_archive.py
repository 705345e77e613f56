"""The laser scans that the map keeps. They hang on the path by their stamps."""

import numpy as np

from salient_slam.core.arrays import Array, Part, Pose, Rows
from salient_slam.core.geometry.scan_matching import Surfaces
from salient_slam.core.geometry.surfels import transformed
from salient_slam.core.observations.laser import SURFACE_ROW, surfels_from_rows
from salient_slam.estimation.path import Path

MAX_SCANS_PER_SUBMAP = 40


class ScanArchive:
    """Poses are looked up when a scan is added and again after `refresh`."""

    def __init__(self, path: Path, saved: Part | None) -> None:
        self._path = path
        self.stamps, self.poses = np.empty(0), np.empty((0, 3))
        self._scans: list[Rows] = []
        if saved is not None and len(saved["scan_stamps"]):
            lengths, points = saved["scan_lengths"], saved["scan_points"].astype(SURFACE_ROW)
            if lengths.shape != saved["scan_stamps"].shape or lengths.sum() != len(points):
                raise ValueError("the scans do not have the lengths given for them")
            self.stamps, self._scans = (
                saved["scan_stamps"],
                np.split(points, np.cumsum(lengths)[:-1]),
            )
            self.refresh()

    def add(self, stamp: float, pose: Pose, scan: Rows) -> None:
        if not len(self.stamps) or stamp > self.stamps[-1]:
            self.stamps, self.poses = np.append(self.stamps, stamp), np.vstack([self.poses, pose])
            self._scans.append(scan)

    def cut(self, stamp: float) -> None:
        """Forget what came after a stamp."""
        count = int(np.searchsorted(self.stamps, stamp, side="right"))
        self.stamps, self.poses = self.stamps[:count], self.poses[:count]
        del self._scans[count:]

    def refresh(self) -> None:
        self.poses = self._path.at(self.stamps)

    def surfaces(self, chosen: Array, limit: int = MAX_SCANS_PER_SUBMAP) -> Surfaces:
        """The chosen scans, thinned to a limit, in the map frame."""
        chosen = chosen[:: -(-len(chosen) // limit)]
        poses = self._path.at(self.stamps[chosen])
        scans = (surfels_from_rows(self._scans[index], 0.015, 0.05) for index in chosen.tolist())
        return Surfaces(np.concatenate(list(map(transformed, scans, poses))))

    def save(self) -> Part:
        return {
            "scan_stamps": self.stamps,
            "scan_lengths": np.array([len(scan) for scan in self._scans], np.int64),
            "scan_points": np.concatenate([np.empty(0, SURFACE_ROW), *self._scans]),
        }
