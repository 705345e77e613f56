"""What becomes of each laser scan behind the filter: tracking, a search for loops, the archive."""

import math
from dataclasses import replace

import numpy as np

from salient_slam.core.arrays import Pose, Rows
from salient_slam.core.geometry import se2
from salient_slam.core.geometry.scan_matching import Alignment
from salient_slam.core.geometry.surfels import surfels_at
from salient_slam.core.maps.closures import Closure
from salient_slam.core.records import Motion, Observations
from salient_slam.estimation.loop_closure.back_end import LOOP_M, BackEnd
from salient_slam.estimation.loop_closure.scan_agreement import Found, nearest_submaps
from salient_slam.estimation.loop_closure.scan_archive import ArchivedScan, PlacedSubmap
from salient_slam.estimation.loop_closure.scan_closures import scan_closure, scan_support
from salient_slam.estimation.loop_closure.scan_search import ScanSearch
from salient_slam.estimation.loop_closure.scan_submap import (
    NORMAL_SIGMA,
    RADIUS_M,
    SIGMA_M,
    cells_of,
)
from salient_slam.estimation.relocalisation.tracking_monitor import SAME_STAMP_S

SCAN = "scan"
"""The kind of observation that is no landmark."""
ARCHIVE_SPACING = 0.15  # m and rad
# A scan is tracked in a submap only if the pose is this sure relative to it, and moves no further.
TRACKING_SIGMA_M, MAX_SLIDE = 0.3, 0.35
TRACKING_TRIES = 2
# A tracked scan has at least this share of inliers, and for each at most this many in free space.
KNOWN_SHARE, MAX_TRACKING_CONFLICTS = 0.4, 0.2
# With this share of inliers it adds nothing to the archive.
FAMILIAR_SHARE = 0.9
# The search rests for this far after a scan was tracked in every direction.
TRACKED_M = 2.0
TRACKING_EVIDENCE = 0.5


class ScanLoops:
    def __init__(self, back_end: BackEnd) -> None:
        self._end, self._ekf, self._raw = back_end, back_end.ekf, back_end.raw
        self._archive, self._search = back_end.scans, ScanSearch(back_end.scans)
        self._first_fix_search = ScanSearch(back_end.scans)
        back_end.on_restart += [self._search.clear, self._first_fix_search.clear]
        self._archived_at = self._tracked_at = self._fixed_at = self._matched_until = -math.inf
        self._tracked_number, self._was_lost = 0, False

    def add(self, observations: Observations) -> None:
        end, mount = self._end, observations.mount
        clone = self._ekf.window.clone(mount, observations.stamp)
        scan = ArchivedScan(np.ascontiguousarray(observations.rows), mount.frame, clone)
        stamp, pose = clone.stamp, self._ekf.observer_pose(observations)
        end.path()
        if end.placement.is_placed or end.is_mapping:
            self._follow(scan, stamp, pose)
        if not end.placement.is_placed:
            pose = self._ekf.observer_pose(observations)
            self._first_fix_search.add(scan.rows, pose)
            found = self._first_fix_search.search(end.placement.started_at, True, True)
            self._propose(found, self._first_fix_search, scan, stamp, pose)

    def note_motion(self, motion: Motion) -> None:
        """Where scan matching lost track, a lost robot may have been carried once more."""
        if motion.source != "laser":
            return
        if motion.start > self._matched_until + SAME_STAMP_S:
            self._first_fix_search.clear()
            self._was_lost = False
        self._matched_until = motion.stamp

    def _follow(self, scan: ArchivedScan, stamp: float, pose: Pose) -> None:
        end, is_lost = self._end, self._end.tracking.is_lost
        until = end.tracking.since if is_lost else self._raw.stamp_before(LOOP_M)
        if is_lost and not self._was_lost:
            self._search.clear()  # Its scans are of the place that the robot was taken from.
        self._was_lost = is_lost
        self._search.add(scan.rows, pose)
        can_use_matches = self._ekf.is_frozen or end.can_close_loops or is_lost
        tracked = self._track(scan, stamp, pose, until)

        has_moved = self._raw.moved_since(self._archived_at, stamp) > ARCHIVE_SPACING
        if end.is_mapping and has_moved and not (tracked and tracked[1] > FAMILIAR_SHARE):
            self._archived_at = stamp
            self._archive.add(stamp, self._ekf.pose_at(stamp), scan)
        if tracked and can_use_matches:
            end.propose(tracked[0])
        elif self._ekf.is_frozen and not is_lost:
            end.tracking.contradict(stamp)
        is_lost = end.tracking.is_lost
        if is_lost or not tracked or self._raw.driven_m(self._fixed_at) >= TRACKED_M:
            is_urgent = is_lost or (self._ekf.is_frozen and not tracked)
            found = self._search.search(until, is_lost, is_urgent)
            if not end.placement.is_placed:
                found = [one for one in found if one.target.stamps[0] >= end.placement.started_at]
            self._propose(found, self._search, scan, stamp, pose)

    def _track(
        self, scan: ArchivedScan, stamp: float, pose: Pose, until: float
    ) -> tuple[Closure, float] | None:
        """Align the scan from the estimate. Also gives its share of inliers."""
        surfels = _surfels(scan.rows)
        for number in nearest_submaps(self._archive, pose, until)[:TRACKING_TRIES]:
            if not self._is_sure_of(number):
                continue
            target = self._archive.submap(number, until)
            anchor = self._end.path().at(self._archive.anchor_stamps[number : number + 1])[0]
            if fit := _aligned(target, surfels, se2.between(anchor, pose)):
                self._tracked_at, self._tracked_number = stamp, number
                self._fixed_at = stamp if fit.is_constrained else self._fixed_at
                evidence = TRACKING_EVIDENCE * fit.is_conclusive
                share = fit.inliers.sum() / max((np.abs(fit.points) < RADIUS_M).sum(), 1)
                closure = scan_closure(target, fit, stamp, self._archive.base_from_rows(scan))
                return replace(closure, is_tracking=True, evidence=evidence), float(share)
        return None

    def _is_sure_of(self, number: int) -> bool:
        """Whether local alignment in a submap would find the right minimum."""
        is_next = abs(number - self._tracked_number) <= 2 and self._tracked_at > -math.inf
        if self._ekf.is_frozen or (is_next and self._raw.driven_m(self._tracked_at) < TRACKED_M):
            return True
        covariance = self._end.uncertainty_since(float(self._archive.anchor_stamps[number]))
        return bool(np.linalg.eigvalsh(covariance[:2, :2])[-1] < TRACKING_SIGMA_M**2)

    def _propose(
        self, found: list[Found], search: ScanSearch, scan: ArchivedScan, stamp: float, pose: Pose
    ) -> None:
        # The best goes last, when the back end has heard of its rivals.
        for one in reversed(found):
            if search.is_cleared:
                return
            support, fit = scan_support(one.match, pose), one.match.alignment
            closure = scan_closure(one.target, fit, stamp, self._archive.base_from_rows(scan))
            self._end.propose(replace(closure, evidence=sum(support.values())), support)


def _surfels(rows: Rows) -> Rows:
    return surfels_at(rows["xy"] @ (1, 1j), rows["normal"] @ (1, 1j), SIGMA_M, NORMAL_SIGMA)


def _aligned(target: PlacedSubmap, surfels: Rows, guess: Pose) -> Alignment | None:
    if not len(target.submap.surfels):
        return None
    surfaces = target.submap.surfaces
    if (fit := surfaces.align(surfels, guess)) and not fit.is_constrained:
        fit = surfaces.opened(surfels, fit, guess)
    if (
        not fit
        or fit.share < KNOWN_SHARE
        or np.linalg.norm(se2.between(guess, fit.pose)) > MAX_SLIDE
    ):
        return None
    conflicts = target.submap.free[cells_of(fit.points)].sum()
    return fit if conflicts < MAX_TRACKING_CONFLICTS * fit.inliers.sum() else None
