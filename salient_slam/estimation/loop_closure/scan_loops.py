"""What becomes of each laser scan behind the filter: a fix, a factor, a guess or a record."""

import math
from dataclasses import replace

import numpy as np

from salient_slam.core.arrays import Pose
from salient_slam.core.geometry import se2
from salient_slam.core.geometry.scan_matching import Alignment
from salient_slam.core.observations.laser import surfels_from_rows
from salient_slam.core.records import Observations
from salient_slam.estimation.graph.keyframes import SPACING
from salient_slam.estimation.loop_closure.acceptance import DRIFT, DRIFT_PER_M
from salient_slam.estimation.loop_closure.back_end import LOOP_M, BackEnd
from salient_slam.estimation.loop_closure.scan_search import ANYWHERE, LOOP, ScanSearch

SCAN = "scan"
"""The kind of observation that is no landmark."""
# With this share of inliers a scan is of a known place; with this it adds nothing to the archive.
KNOWN_SHARE, FAMILIAR_SHARE = 0.6, 0.95
# This soon after the last loop, one scan that fits is proof enough.
TRACKING_M = 6.0
# Scan matching drifts less than the worst case, and a wide search is dear.
DRIFT_SHARE, MIN_REACH, MAX_REACH = 1 / 3, np.array([1.0, 0.3]), np.array([3.0, 0.4])


class ScanLoops:
    def __init__(self, back_end: BackEnd) -> None:
        self._end, self._ekf, self._raw = back_end, back_end.ekf, back_end.raw
        self._search = ScanSearch(back_end.scans)
        back_end.on_restart.append(self._search.clear)
        self._archived_at = -math.inf

    def add(self, observations: Observations) -> None:
        stamp, scan, end, search = observations.stamp, observations.rows, self._end, self._search
        pose = self._ekf.observer_pose(observations)
        stamp = self._ekf.window.stamp_of(observations.mount, stamp)
        surfels = surfels_from_rows(scan, 0.015, 0.05)
        end.path()
        until = end.tracking.since if end.is_lost else self._raw.stamp_before(LOOP_M)
        count = int(np.searchsorted(end.scans.stamps, until))
        fit = search.align(surfels, pose, count) if end.is_placed else None
        is_tracking = self._ekf.is_frozen or end.driven_since_revisit_m < TRACKING_M
        if fit and fit[0].share > KNOWN_SHARE and is_tracking:
            search.clear()
            self._keep_to(*fit, stamp, pose)
        elif end.is_lost:
            search.guess_anywhere(surfels, stamp, pose, count)
        elif self._ekf.is_frozen or end.can_close_loops:
            reach = DRIFT + DRIFT_SHARE * DRIFT_PER_M * end.driven_since_revisit_m
            search.guess_near(surfels, stamp, pose, count, np.clip(reach, MIN_REACH, MAX_REACH))
            if self._ekf.is_frozen:
                end.tracking.contradict(stamp)

        is_familiar = fit and fit[0].share > FAMILIAR_SHARE
        has_moved = self._raw.moved_since(self._archived_at, stamp) > SPACING / 2
        if end.is_mapping and has_moved and not is_familiar:
            self._archived_at = stamp
            end.scans.add(stamp, pose, scan)
        if found := search.follow(surfels, pose, count, ANYWHERE if end.is_lost else LOOP):
            there = se2.compose(found.map_from_filter, self._ekf.pose_at(stamp))
            closure = end.closure_at(
                "laser", sum(found.passage) / 2, stamp, there, found.covariance
            )
            if end.is_lost:
                end.relocalise(closure, found.born)
            else:
                end.propose(replace(closure, evidence=2.0))

    def _keep_to(
        self, match: Alignment, passage: tuple[float, float], stamp: float, pose: Pose
    ) -> None:
        """The scan fits the map about where the filter is."""
        if self._ekf.is_frozen or match.is_constrained:
            there = se2.compose(match.pose, se2.between(pose, self._ekf.pose_at(stamp)))
            closure = self._end.closure_at(
                "laser", sum(passage) / 2, stamp, there, match.covariance
            )
            self._end.propose(replace(closure, is_tracking=True))
