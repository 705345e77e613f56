"""The laser scans that the map keeps, and the submaps that they form."""

import bisect
import math
from collections import OrderedDict
from dataclasses import dataclass
from itertools import compress

import numpy as np
from scipy.spatial import cKDTree

from salient_slam.core.arrays import Array, Part, Pose, Rows
from salient_slam.core.geometry import se2
from salient_slam.core.observations.laser import SURFACE_ROW
from salient_slam.estimation.calibration.sensors import SensorCalibrations
from salient_slam.estimation.filter.pose_window import Clone
from salient_slam.estimation.loop_closure.scan_submap import (
    DESCRIPTOR_SIZE,
    SECTORS,
    Submap,
    sectors_of,
)
from salient_slam.estimation.path import Path

# A submap is anchored at a scan this often along the path, and reaches this far to each side.
ANCHOR_SPACING_M, HALF_LENGTH_M = 2.5, 4.0
MAX_SCANS_PER_SUBMAP = 30
# Turning counts as this much path for each radian.
METRES_PER_RAD = 0.3
# Successive scans that are further apart than this are of different passes.
MAX_STEP_M = 3.0
CACHED_SUBMAPS = 24
# A map that was just loaded is indexed this many submaps at a time.
DESCRIBED_AT_ONCE = 25
# Two scans show the same if they are this near, and either face the same way or look all round.
SAME_PLACE_M, SAME_HEADING = 0.4, 0.4


@dataclass(frozen=True, eq=False)
class ArchivedScan:
    rows: Rows
    """In the frame of the observer: where the base would be if the laser were as described."""
    frame: str = ""
    clone: Clone | None = None
    """None for a loaded scan, which is in the base frame."""


@dataclass(frozen=True, eq=False)
class PlacedSubmap:
    """Its frame is the base's at the anchor."""

    submap: Submap
    stamps: Array
    bases: Pose
    """The base at each of those stamps, in the submap's frame."""


class ScanArchive:
    """Scans hang on the path by their stamps, and on the base by the newest calibration."""

    def __init__(self, path: Path, sensors: SensorCalibrations, saved: Part | None) -> None:
        self._path, self._sensors = path, sensors
        self._scans: list[ArchivedScan] = []
        self._stamps: list[float] = []
        self._odometer_m: list[float] = []
        self._last_pose = np.zeros(3)
        self._anchors: list[int] = []
        self.anchor_stamps, self.anchor_poses = np.empty(0), np.empty((0, 3))
        """Poses are looked up when an anchor is added, and again in `refresh`."""
        self._anchor_odometer_m = np.empty(0)
        self._descriptors = np.empty((0, DESCRIPTOR_SIZE), np.float32)
        self._cache: OrderedDict[tuple[int, int], PlacedSubmap] = OrderedDict()
        if saved is not None and len(stamps := saved["scan_stamps"]):
            lengths, points = saved["scan_lengths"], saved["scan_points"].astype(SURFACE_ROW)
            if lengths.shape != stamps.shape or lengths.sum() != len(points):
                raise ValueError("the scans do not have the lengths given for them")
            scans = np.split(points, np.cumsum(lengths)[:-1])
            for stamp, pose, rows in zip(stamps.tolist(), path.at(stamps), scans, strict=True):
                self.add(stamp, pose, ArchivedScan(rows))

    def add(self, stamp: float, pose: Pose, scan: ArchivedScan) -> None:
        """`pose` is the base's in the map."""
        if not len(scan.rows) or (self._stamps and stamp <= self._stamps[-1]):
            return
        step_m = path_length_m(self._last_pose, pose)
        step_m = step_m if step_m < MAX_STEP_M else 2 * HALF_LENGTH_M
        odometer_m = self._odometer_m[-1] + step_m if self._scans else 0.0
        if not self._anchors or odometer_m - self._anchor_odometer_m[-1] > ANCHOR_SPACING_M:
            self._anchors.append(len(self._scans))
            self.anchor_stamps = np.append(self.anchor_stamps, stamp)
            self._anchor_odometer_m = np.append(self._anchor_odometer_m, odometer_m)
            self.anchor_poses = np.vstack([self.anchor_poses, pose])
        self._scans.append(scan)
        self._stamps.append(stamp)
        self._odometer_m.append(odometer_m)
        self._last_pose = pose

    def cut(self, stamp: float) -> None:
        """Forget what came after a stamp."""
        count = bisect.bisect_right(self._stamps, stamp)
        kept = bisect.bisect_left(self._anchors, count)
        del (
            self._scans[count:],
            self._stamps[count:],
            self._odometer_m[count:],
            self._anchors[kept:],
        )
        self.anchor_stamps, self.anchor_poses = self.anchor_stamps[:kept], self.anchor_poses[:kept]
        self._anchor_odometer_m = self._anchor_odometer_m[:kept]
        self._descriptors, self._last_pose = self._descriptors[:kept], np.array([math.inf, 0, 0])
        self._cache.clear()

    def refresh(self) -> None:
        """Follow a correction of the path."""
        self.anchor_poses = self._path.at(self.anchor_stamps)
        if self._stamps and np.isfinite(self._last_pose).all():
            self._last_pose = self._path.at(np.array(self._stamps[-1:]))[0]
        self._cache.clear()

    def count_before(self, stamp: float) -> int:
        """Of the submaps that are anchored before a stamp."""
        return int(np.searchsorted(self.anchor_stamps, stamp))

    def path_since_m(self, count: int) -> Array:
        """From each of the first submaps' anchors to the newest scan."""
        return np.asarray(self._odometer_m[-1] - self._anchor_odometer_m[:count])

    def submap(self, number: int, until: float = math.inf) -> PlacedSubmap:
        """Of the scans before a stamp, which must be later than its anchor's."""
        middle_m = self._odometer_m[anchor := self._anchors[number]]
        first = bisect.bisect_left(self._odometer_m, middle_m - HALF_LENGTH_M)
        end = bisect.bisect_right(self._odometer_m, middle_m + HALF_LENGTH_M)
        key = number, min(end, bisect.bisect_left(self._stamps, until))
        if key not in self._cache:
            chosen = range(first, key[1], (key[1] - first - 1) // MAX_SCANS_PER_SUBMAP + 1)
            self._cache[key] = self._build(anchor, chosen)
            if len(self._cache) > CACHED_SUBMAPS:
                self._cache.popitem(last=False)
        self._cache.move_to_end(key)
        return self._cache[key]

    def describe(self, count: int) -> None:
        """Index the first submaps."""
        numbers = range(len(self._descriptors), count)
        if new := [self.submap(number).submap.descriptor() for number in numbers]:
            self._descriptors = np.vstack([self._descriptors, np.array(new, np.float32)])

    def likeness(self, descriptor: Array, count: int) -> Array:
        """How like a descriptor each of the first submaps is: 1 at most, 0 if not yet indexed."""
        self.describe(min(count, len(self._descriptors) + DESCRIBED_AT_ONCE))
        known = self._descriptors[:count] @ descriptor.astype(np.float32)
        return np.pad(known, (0, count - len(known)))

    def base_from_rows(self, scan: ArchivedScan) -> Pose:
        if (clone := scan.clone) is None:
            return np.zeros(3)
        late_s = clone.sensor_stamp - clone.stamp
        return self._sensors.observer(scan.frame, clone.velocity, late_s)[0]

    def save(self) -> Part:
        """Scans are saved in the base frame, so that they need no calibration to be read."""
        stays = ~self._is_replaced()
        scans = [_moved(s.rows, self.base_from_rows(s)) for s in compress(self._scans, stays)]
        return {
            "scan_stamps": np.array(self._stamps)[stays],
            "scan_lengths": np.array([len(rows) for rows in scans], np.int64),
            "scan_points": np.concatenate([np.empty(0, SURFACE_ROW), *scans]),
        }

    def _is_replaced(self) -> Array:
        """A scan is added where the old ones no longer fit, so it stands for those loaded there."""
        is_replaced, loaded = (
            np.zeros(len(self._scans), bool),
            sum(not s.clone for s in self._scans),
        )
        if 0 < loaded < len(self._scans):
            poses = self._path.at(np.array(self._stamps))
            near = cKDTree(poses[:loaded, :2]).query_ball_point(poses[loaded:, :2], SAME_PLACE_M)
            for scan, pose, olds in zip(self._scans[loaded:], poses[loaded:], near, strict=True):
                sectors = len(np.unique(sectors_of(scan.rows["xy"] @ (1, 1j))))
                turns = np.abs(se2.wrap(poses[olds, 2] - pose[2]))
                is_replaced[olds] |= (turns < SAME_HEADING) | (sectors == SECTORS)
        return is_replaced

    def _build(self, anchor: int, chosen: range) -> PlacedSubmap:
        stamps = np.array([self._stamps[index] for index in (anchor, *chosen)])
        poses, scans = self._path.at(stamps), [self._scans[index] for index in chosen]
        bases = se2.between(poses[0], poses[1:])
        observers = se2.compose(bases, np.array([self.base_from_rows(scan) for scan in scans]))
        return PlacedSubmap(Submap([scan.rows for scan in scans], observers), stamps[1:], bases)


def path_length_m(start: Pose, end: Pose) -> float:
    return math.dist(start[:2], end[:2]) + METRES_PER_RAD * abs(se2.wrap(end[2] - start[2]))


def _moved(rows: Rows, pose: Pose) -> Rows:
    moved = np.empty(len(rows), SURFACE_ROW)
    moved["xy"] = se2.apply(pose, rows["xy"])
    moved["normal"] = se2.apply(pose * (0, 0, 1), rows["normal"])
    return moved
