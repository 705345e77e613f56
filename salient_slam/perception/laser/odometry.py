"""One laser's motion: ICP of each scan against a local map of surfels, started from odometry."""

import math
from collections import deque
from collections.abc import Callable

import numpy as np

from salient_slam.core.arrays import Array, Pose, Rows
from salient_slam.core.geometry import se2
from salient_slam.core.geometry.scan_matching import (
    MIN_INLIERS,
    Alignment,
    Surfaces,
)
from salient_slam.core.observations.laser import LaserTiming, SelfMask, rows_from_surfels
from salient_slam.core.records import Motion, Observations, Odometry, Scan
from salient_slam.core.timing.rate import RateLimit
from salient_slam.core.timing.wheel_predictor import WheelPredictor
from salient_slam.perception.laser.local_map import LocalMap
from salient_slam.perception.laser.normals import surfels_of
from salient_slam.perception.laser.range_noise import RangeNoise
from salient_slam.perception.laser.registration import GOOD_SHARE, POOR_SHARE, register
from salient_slam.perception.laser.self_filter import SelfFilter
from salient_slam.perception.laser.sweep import Sweep, deskewed, duration_s, echo_ranges
from salient_slam.perception.laser.walls import walls_of

KEY_SPACING = 0.3  # m and rad
# A standing robot has a key scan this often, so that it can be localised.
KEY_PERIOD_S = 1.0
# A scan waits this long for odometry that covers it, measured by the stamps of later scans.
MAX_ODOMETRY_WAIT_S = 0.4
STEADY_MISS, SHORT_STEP = np.array([0.05, 0.03, 0.03]), np.array([0.16, 0.16, 0.05])
OPEN_SIGMA_M = 3.0
# A sweep is de-skewed again if the motion during it was mispredicted by more than this.
MAX_SWEEP_MISS = np.array([0.04, 0.04, 0.015])
# Neighbouring points share some of their error, as do those of a scan and those of the map.
VARIANCE_INFLATION = 2.0
# A scan this narrow is a row of a depth image. Its ranges come in steps and its walls are bent, so
# its matches err by about five times the sigma that its noise would give.
NARROW_VIEW_RAD, NARROW_VIEW_INFLATION = math.radians(100), 25.0
FLOOR_SIGMAS, FLOOR_SHARES = np.array([0.001, 0.001, 0.0003]), np.array([0.01, 0.01, 0.002])
# Beam order is tested if the robot turns this far during a sweep. Votes are differences in the
# share of inliers, and this sum of them settles it.
MIN_ORDER_TEST_TURN_RAD, DECISIVE_ORDER_VOTES = 0.04, 0.4


class LaserOdometry:
    """Both methods give what is now ready: a `Motion`, "wall" and "scan" observations.

    All have the described mount, and the stamp of the middle of the sweep by the laser's clock.
    """

    def __init__(self, rate_hz: Callable[[], float]) -> None:
        self._rate = RateLimit(rate_hz)
        self._wheels, self._noise, self._self_filter = WheelPredictor(), RangeNoise(), SelfFilter()
        self._waiting: deque[Scan] = deque()
        self._map: LocalMap | None = None
        self._stamp = self._key_stamp = -math.inf
        self._pose, self._velocity = np.zeros(3), np.zeros(3)
        self._reversed_votes, self._may_skip = 0.0, False

    @property
    def timing(self) -> LaserTiming:
        """To be applied to scans wherever else they are used, after `self_mask`."""
        return LaserTiming(-self._wheels.late_s, self._is_reversed)

    @property
    def self_mask(self) -> SelfMask:
        return self._self_filter.mask

    def add_odometry(self, odometry: Odometry) -> list[Motion | Observations]:
        self._wheels.add_odometry(odometry)
        return self._process_waiting()

    def add_scan(self, scan: Scan) -> list[Motion | Observations]:
        if np.isfinite([scan.stamp, scan.angle_min, scan.angle_increment]).all():
            self._waiting.append(scan)
        return self._process_waiting()

    @property
    def _is_reversed(self) -> bool:
        return self._reversed_votes > DECISIVE_ORDER_VOTES / 4

    def _process_waiting(self) -> list[Motion | Observations]:
        ready: list[Motion | Observations] = []
        while self._waiting:
            scan = self._waiting[0]
            patience_s = MAX_ODOMETRY_WAIT_S + max(-self._wheels.late_s, 0)
            is_covered = self._wheels.covers(scan.stamp + duration_s(scan))
            if not is_covered and abs(self._waiting[-1].stamp - scan.stamp) < patience_s:
                break
            ready += self._process(self._waiting.popleft())
        return ready

    def _process(self, scan: Scan) -> list[Motion | Observations]:
        stamp = scan.stamp + duration_s(scan) / 2
        by_wheels = self._wheels.step(self._stamp, stamp)
        step = self._coasted_step(self._stamp, stamp) if by_wheels is None else by_wheels
        if not self._is_due(stamp, step):
            return []
        ends = self._sweep_ends(scan)
        sweep, surfels = self._surfels(scan, ends, self._is_reversed)
        if len(surfels) < MIN_INLIERS:
            return []
        self._rate.take(stamp)
        match = None
        if self._map is not None and stamp > self._stamp:
            match = self._register(self._map.surfaces, surfels, stamp, by_wheels)
        if self._map is None or match is None:
            self._restart(stamp, surfels, sweep)
            return _observations(scan, stamp, surfels, sweep)

        miss = se2.between(se2.compose(self._pose, step), match.pose)
        self._may_skip = by_wheels is not None and bool((np.abs(miss) < STEADY_MISS).all())
        miss *= duration_s(scan) / (stamp - self._stamp)
        if (np.abs(miss) > MAX_SWEEP_MISS).any():
            sweep, surfels = self._surfels(
                scan, ends + np.outer((-0.5, 0.5), miss), self._is_reversed
            )
            if not (again := self._register(self._map.surfaces, surfels, stamp, by_wheels)):
                return []
            match = again
        elif abs(ends[1, 2] - ends[0, 2]) > MIN_ORDER_TEST_TURN_RAD:
            self._test_beam_order(self._map.surfaces, scan, ends, match)
        motion = self._advance(scan, stamp, match)

        since_key = se2.between(self._map.key_pose, match.pose)
        if np.linalg.norm(since_key) < KEY_SPACING and stamp - self._key_stamp < KEY_PERIOD_S:
            return [motion]
        self._key_stamp, ranges = stamp, echo_ranges(scan)
        self._noise.learn(sweep)
        self._self_filter.learn(ranges, self._noise.sigmas(ranges), since_key)
        is_static = self._map.add(surfels, sweep, match)
        return [motion, *_observations(scan, stamp, surfels.compress(is_static), sweep)]

    def _is_due(self, stamp: float, step: Pose) -> bool:
        """While the wheels predict well, every other short, straight step joins the next."""
        if not self._rate.is_due(stamp):
            return bool(np.linalg.norm(step * (1, 1, 2)) >= KEY_SPACING)
        is_short = 0 < stamp - self._stamp < KEY_PERIOD_S / 2 and (np.abs(step) < SHORT_STEP).all()
        if self._may_skip and is_short:
            self._may_skip = False
            self._rate.take(stamp)
            return False
        return True

    def _coasted_step(self, start: float, end: float) -> Pose:
        return self._velocity * min(max(end - start, -1), 1)

    def _sweep_ends(self, scan: Scan) -> Pose:
        """The base at the first and at the last beam, seen from the base in mid-sweep."""
        ends, middle = np.zeros((2, 3)), scan.stamp + duration_s(scan) / 2
        if middle > scan.stamp:
            for index, stamp in enumerate((scan.stamp, scan.stamp + duration_s(scan))):
                step = self._wheels.step(middle, stamp)
                ends[index] = self._coasted_step(middle, stamp) if step is None else step
        return ends

    def _surfels(self, scan: Scan, ends: Pose, is_reversed: bool) -> tuple[Sweep, Rows]:
        scan = LaserTiming(is_reversed=is_reversed).apply(self.self_mask.apply(scan))
        sweep = deskewed(scan, *ends)
        if self._map is None:
            self._noise.learn(sweep)
        return sweep, surfels_of(sweep, self._noise.sigmas(sweep.ranges))

    def _register(
        self, target: Surfaces, surfels: Rows, stamp: float, by_wheels: Pose | None
    ) -> Alignment | None:
        coasted = se2.compose(self._pose, self._coasted_step(self._stamp, stamp))
        if by_wheels is None:
            return register(target, surfels, coasted, None)
        guess = se2.compose(self._pose, by_wheels)
        match = register(target, surfels, guess, math.hypot(*by_wheels[:2]))
        if match is None or match.share < POOR_SHARE:
            # The wheels may have jumped, as when their driver restarts.
            other = register(target, surfels, coasted, None)
            if other and other.share > GOOD_SHARE:
                return other
        return match

    def _test_beam_order(self, target: Surfaces, scan: Scan, ends: Pose, match: Alignment) -> None:
        """Some drivers list a clockwise sweep last beam first."""
        if abs(self._reversed_votes) < DECISIVE_ORDER_VOTES:
            other = target.align(self._surfels(scan, ends, not self._is_reversed)[1], match.pose)
            gain = (other.share if other else 0) - match.share
            self._reversed_votes += -gain if self._is_reversed else gain

    def _restart(self, stamp: float, surfels: Rows, sweep: Sweep) -> None:
        self._map, self._stamp, self._key_stamp = LocalMap(surfels, sweep), stamp, stamp
        self._pose, self._velocity = np.zeros(3), np.zeros(3)

    def _advance(self, scan: Scan, stamp: float, match: Alignment) -> Motion:
        step = se2.between(self._pose, match.pose)
        covariance = VARIANCE_INFLATION * 2 * match.covariance
        if abs(scan.angle_increment) * len(scan.ranges) < NARROW_VIEW_RAD:
            covariance *= NARROW_VIEW_INFLATION
        if not match.is_constrained:
            covariance[:2, :2] += OPEN_SIGMA_M**2 * np.outer(match.weakest, match.weakest)
        turn = se2.compose_jacobians(self._pose, self._pose)[1]
        floor: Array = FLOOR_SIGMAS + FLOOR_SHARES * np.linalg.norm(step)
        covariance = turn.T @ covariance @ turn + np.diag(floor**2)
        # Of an open direction nothing is claimed, and the others are held by walls.
        is_conclusive = match.is_conclusive or not match.is_constrained
        motion = Motion(self._stamp, stamp, step, covariance, "laser", scan.mount, is_conclusive)
        self._wheels.add_motion(motion)
        self._pose, self._velocity = match.pose, step / (stamp - self._stamp)
        self._stamp = stamp
        return motion


def _observations(
    scan: Scan, stamp: float, surfels: Rows, sweep: Sweep
) -> list[Motion | Observations]:
    return [
        Observations("wall", stamp, scan.mount, walls_of(surfels, sweep.origin)),
        Observations("scan", stamp, scan.mount, rows_from_surfels(surfels)),
    ]
