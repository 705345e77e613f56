"""The laser occupancy grid: scans are anchored to the trajectory, and move with it."""

import bisect
import copy
from collections import Counter, deque
from dataclasses import dataclass
from itertools import compress
from operator import attrgetter

import numpy as np

from salient_slam.core.arrays import Array, Part, Pose
from salient_slam.core.geometry import se2, se3
from salient_slam.core.geometry.track import MAX_GAP_S, Track
from salient_slam.core.records import Grid, Scan
from salient_slam.core.schema import setting
from salient_slam.core.thinning import viewpoint_ranks
from salient_slam.core.verdict import doubts_about_scans
from salient_slam.mapping.corrections import Corrections
from salient_slam.mapping.grid import beams as grid_beams
from salient_slam.mapping.grid import storage as grid_scans
from salient_slam.mapping.grid.cells import SCANS_TO_FORGET, LogOddsCells
from salient_slam.mapping.grid.fit import worst_stretch
from salient_slam.mapping.replacement import LOADED_BEFORE_S, Coverage, replaced

# Turning counts as the shift that it gives to a wall this far away.
TYPICAL_RANGE_M = 3.0
# A scan is kept after this much motion or, to see doors and people move, after this long.
KEEP_AFTER_M = 0.1
KEEP_AFTER_S = 0.5
# Each viewpoint keeps its latest scans: two passes' worth. Older ones go in batches.
VIEWPOINT_M, SECTORS, SCANS_PER_VIEWPOINT = 0.6, 6, 12
THINNING_BATCH = 200
# The filter still revises this much of the track, so those scans are drawn afresh each time.
UNSETTLED_S = 3.0
# Bounds memory if poses never come: an hour of a 10 Hz laser, some 50 MB.
MAX_WAITING_SCANS = 36_000
# A scan may reach this far into a gap of the track; any further, and its pose is a guess.
GAP_MARGIN_S = 0.02
# A gap with the same pose at both ends is a driver that falls silent while the robot stands.
STILL_M = 0.005
# A loaded map's scans are looked through for replaced ones when this many new ones have been kept.
REPLACING_BATCH, COVERAGE = 100, Coverage(cell_m=0.2, min_novel_hits=12, confirming_views=4)


@dataclass(frozen=True)
class GridSettings:
    """The laser occupancy grid."""

    resolution_m: float = setting(0.05, "Side of a cell.", 0.01, 1.0)
    max_range_m: float = setting(20.0, "Longer beams clear this far and mark nothing.", 0.5, 100.0)
    no_echo_range_m: float = setting(
        3.0, "How far a beam without an echo (+inf) clears; 0 ignores such beams.", 0.0, 100.0
    )
    max_extent_m: float = setting(
        400.0,
        "Side of the square, around the middle of the drive, outside which scans are skipped.",
        10.0,
        2000.0,
    )


class GridMapper:
    """Keeps scans and their trajectory, and draws them when the grid is asked for."""

    def __init__(self, settings: GridSettings, saved: Part | None = None) -> None:
        self._settings = settings
        self._track = Track()
        self._corrections = Corrections()
        self._waiting: deque[Scan] = deque()
        self._kept: list[Scan] = []
        self._standing_at: Pose | None = None
        self._standing_scans = 0
        self._lasers_here: set[str] = set()
        self._thin_at, self._replaced_until = THINNING_BATCH, -np.inf
        self.counts: Counter[str] = Counter()
        """Scans that were of no use, by cause, and how often the grid was redrawn."""
        self._cells = LogOddsCells(settings.resolution_m)
        self._drawn_at: Pose = np.empty((0, 3))
        """The laser's poses with which the first of the kept scans went into the cells."""
        self._centre: Array = np.zeros(2)
        self._skipped = 0
        if saved is not None:
            self._load(saved)

    def add_scan(self, scan: Scan) -> None:
        """Take a scan. It waits until the track covers its sweep."""
        well_formed = np.isfinite([scan.stamp, scan.angle_min, scan.angle_increment]).all()
        if well_formed:
            scan = self._corrections.scan(grid_beams.compact(scan))
        if not (well_formed and scan.range_max > 0) or np.isnan(scan.ranges).all():
            self.counts["scans_unusable"] += 1
            return
        # In order of stamp, or one stamp far in the future would hold up all later scans.
        bisect.insort(self._waiting, scan, key=attrgetter("stamp"))
        self._keep_covered_scans()

    def follow(self, update: Track) -> None:
        """Replace the trajectory from the first stamp of `update` on."""
        self._track.overwrite(update)
        if len(update):
            self._drop_stranded_scans(since=update.stamps[0])
        self._keep_covered_scans()
        if len(self._kept) >= self._thin_at:
            self._forget_superseded_scans()
        if self._count_since(self._replaced_until) >= REPLACING_BATCH:
            self._forget_replaced_scans()

    def calibrate(self, corrections: Corrections) -> None:
        """Correct this run's scans, earlier ones included."""
        self._corrections = corrections
        self._waiting = deque(sorted(map(corrections.scan, self._waiting), key=attrgetter("stamp")))
        self._kept = list(map(corrections.scan, self._kept))
        if len(self._track):
            self._drop_stranded_scans(since=LOADED_BEFORE_S, until=self._track.stamps[-1])
        self._keep_covered_scans()

    def grid(self) -> Grid | None:
        """The map so far; None until a scan has been drawn."""
        if not self._kept:
            return None
        stamps = np.array([scan.stamp for scan in self._kept])
        mounts = np.array([se3.to_planar(scan.mount.base_from_sensor) for scan in self._kept])
        poses = se2.compose(self._track.at(stamps), mounts)
        self._start_again_if_moved(poses)

        drawn = len(self._drawn_at)
        settled = max(drawn, int(np.sum(stamps < self._track.stamps[-1] - UNSETTLED_S)))
        self._skipped += self._draw(self._cells, self._kept[drawn:settled])
        self._drawn_at = np.concatenate([self._drawn_at, poses[drawn:settled]])

        cells = copy.deepcopy(self._cells)
        skipped = self._skipped + self._draw(cells, self._kept[settled:])
        if skipped or "scans_beyond_extent" in self.counts:
            self.counts["scans_beyond_extent"] = skipped
        return cells.grid()

    def doubts(self, grid: Grid) -> list[str]:
        """About a result of `grid`. A loaded map's scans may show what has changed since."""
        scans = [scan for scan in self._kept if scan.stamp > LOADED_BEFORE_S]
        misfit, xy = worst_stretch(grid, scans, self._track)
        return doubts_about_scans(misfit, xy.tolist())

    def save(self) -> Part:
        """The kept scans and their track. The cells follow from these, at any resolution."""
        self._forget_replaced_scans()
        scans, ranges = grid_scans.to_arrays(self._kept)
        ends = [grid_beams.sweep_end(scan) for scan in self._kept]
        track = self._track.around(scans["stamp"], np.array(ends))
        return {"scans": scans, "ranges": ranges, "track": track.to_rows()}

    def _load(self, saved: Part) -> None:
        self._track = Track.from_rows(saved["track"])
        if not np.isfinite(self._track.poses).all() or not (np.diff(self._track.stamps) > 0).all():
            raise ValueError("its track is not finite, or not in order of time")
        self._kept = grid_scans.from_arrays(saved["scans"], saved["ranges"])
        if self._kept and not len(self._track):
            raise ValueError("it has scans but no track")

    def _has_pose(self, scan: Scan) -> bool:
        """Whether the track has a pose at the scan, one near it on each side, or stands still."""
        track, reach_s = self._track, MAX_GAP_S - GAP_MARGIN_S
        if track.knows(scan.stamp - reach_s) and track.knows(scan.stamp + reach_s):
            return True
        after = int(np.searchsorted(track.stamps, scan.stamp))
        ends = track.poses[max(after - 1, 0) : after + 1]
        return len(ends) == 2 and bool(_shift_m(*ends) < STILL_M)

    def _drop_stranded_scans(self, since: float, until: float = np.inf) -> None:
        """A revised track may have a gap where the robot turned out to have been lost."""
        first = bisect.bisect_left(self._kept, since, key=attrgetter("stamp"))
        stamps, known = np.array([scan.stamp for scan in self._kept[first:]]), self._track.stamps
        after = np.searchsorted(known, stamps)
        gaps_s = np.diff(known, prepend=-np.inf, append=np.inf)[after]
        is_safe = (stamps > until) | (gaps_s <= MAX_GAP_S)
        pairs = zip(self._kept[first:], is_safe.tolist(), strict=True)
        staying = [scan for scan, stays in pairs if stays or self._has_pose(scan)]
        if stranded := len(self._kept) - first - len(staying):
            self.counts["scans_without_pose"] += stranded
            self._kept[first:], self._standing_at = staying, None
            if first < len(self._drawn_at):
                self._wipe()

    def _keep_covered_scans(self) -> None:
        stamps = self._track.stamps
        while self._waiting:
            scan = self._waiting[0]
            if len(stamps) and stamps[0] <= scan.stamp and grid_beams.sweep_end(scan) <= stamps[-1]:
                if self._has_pose(scan):
                    self._keep_if_new(scan)
                else:
                    self.counts["scans_without_pose"] += 1
            elif (len(stamps) and scan.stamp < stamps[0]) or len(self._waiting) > MAX_WAITING_SCANS:
                self.counts["scans_without_pose"] += 1
            else:
                return
            self._waiting.popleft()

    def _keep_if_new(self, scan: Scan) -> None:
        """Keep each laser's scan from a new place, and the latest few where the robot stands."""
        pose, laser = self._track.at(scan.stamp), scan.mount.frame
        if self._standing_at is None or not _shift_m(self._standing_at, pose) < KEEP_AFTER_M:
            self._standing_at, self._standing_scans = pose, 1
            self._lasers_here.clear()
        elif laser in self._lasers_here and scan.stamp < self._kept[-1].stamp + KEEP_AFTER_S:
            return
        elif self._standing_scans < SCANS_TO_FORGET:
            self._standing_scans += 1
        else:
            oldest = len(self._kept) - SCANS_TO_FORGET
            del self._kept[oldest]
            if oldest < len(self._drawn_at):
                self._drawn_at = np.delete(self._drawn_at, oldest, axis=0)
        self._kept.append(scan)
        self._lasers_here.add(laser)

    def _forget_superseded_scans(self) -> None:
        """Their evidence stays in the cells until those are next redrawn."""
        poses = self._track.at(np.array([scan.stamp for scan in self._kept]))
        stays = viewpoint_ranks(poses[::-1], VIEWPOINT_M, SECTORS)[0][::-1] < SCANS_PER_VIEWPOINT
        stays[-SCANS_TO_FORGET:] = True
        self._keep_only(stays)
        self._thin_at = len(self._kept) + THINNING_BATCH

    def _forget_replaced_scans(self) -> None:
        """Half a batch is looked through again, as what lay ahead of it has been seen since."""
        kept, count = self._kept, self._count_since(self._replaced_until)
        if not count or not kept[0].stamp < LOADED_BEFORE_S < kept[-1].stamp:
            return
        stamps = np.array([scan.stamp for scan in kept])
        since, places = stamps[-count - REPLACING_BATCH // 2 :][0], self._track.at(stamps)[:, :2]
        spare = replaced(self._kept, stamps, places, since, self._rays, COVERAGE)
        self._keep_only(~np.isin(np.arange(len(stamps)), spare))
        self._replaced_until = stamps[-1]

    def _count_since(self, stamp: float) -> int:
        return len(self._kept) - bisect.bisect_right(self._kept, stamp, key=attrgetter("stamp"))

    def _rays(self, scan: Scan) -> tuple[Array, Array, Array]:
        beams = grid_beams.trace(scan, self._track, self._settings.max_range_m, 0.0)
        return self._track.at(scan.stamp)[:2], beams.ends, beams.hits

    def _keep_only(self, stays: Array) -> None:
        self._kept = list(compress(self._kept, stays))
        self._drawn_at = self._drawn_at[stays[: len(self._drawn_at)]]

    def _start_again_if_moved(self, poses: Pose) -> None:
        """Wipe the cells if a drawn scan has moved by a cell, or the drive has left its square."""
        # The median, so that a wild pose cannot carry the square away, even if it comes first.
        centre = np.median(np.nan_to_num(poses[:, :2]), axis=0)
        strayed = abs(centre - self._centre).max() > self._settings.max_extent_m / 4
        shifts = _shift_m(self._drawn_at, poses[: len(self._drawn_at)])
        if not len(shifts):
            self._centre = centre
        elif strayed or (shifts > self._settings.resolution_m).any():
            self._wipe()
            self._centre = centre

    def _wipe(self) -> None:
        self.counts["grid_redraws"] += 1
        self._cells = LogOddsCells(self._settings.resolution_m)
        self._drawn_at, self._skipped = np.empty((0, 3)), 0

    def _draw(self, cells: LogOddsCells, scans: list[Scan]) -> int:
        """Draw the scans that lie within the extent limit, and count the others."""
        settings, skipped = self._settings, 0
        for scan in scans:
            beams = grid_beams.trace(
                scan, self._track, settings.max_range_m, settings.no_echo_range_m
            )
            offsets = np.concatenate([beams.starts, beams.ends]) - self._centre
            if (abs(offsets) <= settings.max_extent_m / 2).all():
                cells.draw(beams)
            else:
                skipped += 1
        return skipped


def _shift_m(before: Pose, after: Pose) -> Array:
    """About how far the points of a scan move between two poses."""
    dx, dy, turn = (after - before).T
    return np.asarray(np.hypot(dx, dy) + TYPICAL_RANGE_M * abs(se2.wrap(turn)))
