"""The laser stage: ICP of each scan against the last few key scans, started from odometry."""

import math
from collections import deque
from dataclasses import dataclass

import numpy as np

from salient_slam.core.arrays import Array, Pose, Rows
from salient_slam.core.geometry import se2
from salient_slam.core.geometry.scan_matching import MIN_INLIERS, Alignment, Surfaces
from salient_slam.core.geometry.track import Track
from salient_slam.core.observations.laser import LaserTiming
from salient_slam.core.records import Motion, Observations, Odometry, Scan
from salient_slam.core.schema import setting
from salient_slam.core.timing.rate import RateLimit
from salient_slam.perception.laser import sweep
from salient_slam.perception.laser.timing import TimingEstimator

KEY_SCANS = 8
KEY_SPACING = 0.3  # m and rad
# A standing robot reports a scan this often, so that it can be localised.
KEY_PERIOD_S = 1.0
# A scan waits this long for odometry that covers it, measured by the stamps of later scans.
MAX_ODOMETRY_WAIT_S = 0.4
WHEELS_KEPT = 500
# Timing is estimated from steps between these durations, with turn rates over this span. Beam order
# is tested only if the robot turns this far during a sweep.
MIN_STEP_S, MAX_STEP_S, RATE_SPAN_S, MIN_ORDER_TEST_TURN_RAD = 0.05, 0.5, 0.06, 0.04
# Below this share of inliers the wheels may have misled ICP, and a search checks it.
GOOD_SHARE, MIN_SHARE = 0.75, 0.25
SEARCH_M, SEARCH_RAD = 0.4, 0.4
# The same points also reach the filter as walls, so the variance is doubled against counting twice.
VARIANCE_INFLATION = 2.0
FLOOR_SIGMAS, FLOOR_SHARE = np.array([0.002, 0.002, 0.001]), 0.015


@dataclass(frozen=True)
class LaserSettings:
    """The laser's part in the pose."""

    rate_hz: float = setting(
        5.0, "How often a scan is matched while the robot moves slowly.", 0.5, 50.0, live=True
    )


class LaserFrontEnd:
    """Both methods give what is now ready: a `Motion`, "wall" and "scan" observations."""

    def __init__(self, settings: LaserSettings) -> None:
        self._rate = RateLimit(lambda: settings.rate_hz)
        self._wheels = Track()
        self._timing_estimator = TimingEstimator()
        self._waiting: deque[Scan] = deque()
        self._keys: deque[tuple[Rows, Pose]] = deque(maxlen=KEY_SCANS)
        self._surfaces: Surfaces | None = None
        self._stamp = self._reported_at = -math.inf
        self._pose, self._velocity = np.zeros(3), np.zeros(3)

    @property
    def timing(self) -> LaserTiming:
        """To be applied to scans wherever else they are used."""
        return self._timing_estimator.timing

    def add_odometry(self, odometry: Odometry) -> list[Motion | Observations]:
        wheels = self._wheels
        if len(wheels) > 2 * WHEELS_KEPT:
            wheels = self._wheels = Track(wheels.stamps[-WHEELS_KEPT:], wheels.poses[-WHEELS_KEPT:])
        if np.isfinite(odometry.odom_from_base).all():
            wheels.overwrite(Track(np.array([odometry.stamp]), odometry.odom_from_base))
        return self._process_waiting()

    def add_scan(self, scan: Scan) -> list[Motion | Observations]:
        if np.isfinite([scan.stamp, scan.angle_min, scan.angle_increment]).all():
            self._waiting.append(scan)
        return self._process_waiting()

    def _process_waiting(self) -> list[Motion | Observations]:
        ready: list[Motion | Observations] = []
        while self._waiting:
            scan = self.timing.apply(self._waiting[0])
            is_covered = len(self._wheels) and _sweep_end(scan) <= self._wheels.stamps[-1]
            if (
                not is_covered
                and abs(self._waiting[-1].stamp - self._waiting[0].stamp) < MAX_ODOMETRY_WAIT_S
            ):
                break
            self._waiting.popleft()
            ready += self._process(scan)
        return ready

    def _process(self, scan: Scan) -> list[Motion | Observations]:
        step = self._expected_step(self._stamp, scan.stamp)
        if not self._rate.is_due(scan.stamp) and np.linalg.norm(step * (1, 1, 2)) < KEY_SPACING:
            return []
        sweep_motion = self._expected_step(scan.stamp, _sweep_end(scan))
        points = sweep.hits(scan, sweep_motion)
        origin = scan.mount.base_from_sensor[:2, 3]
        if len(rows := sweep.surfaces(points, origin)) < MIN_INLIERS:
            return []
        self._rate.take(scan.stamp)
        ready: list[Motion | Observations] = []
        match = (
            self._match(rows, se2.compose(self._pose, step)) if scan.stamp > self._stamp else None
        )
        if match is None:
            self._keys.clear()
            self._pose, self._velocity = np.zeros(3), np.zeros(3)
        else:
            ready.append(motion := self._motion(scan.stamp, match))
            self._estimate_timing(scan, sweep_motion, match, motion)
            self._pose, self._velocity = match.pose, motion.step / (scan.stamp - self._stamp)
        self._stamp = scan.stamp

        is_key = (
            not self._keys
            or np.linalg.norm(se2.between(self._keys[-1][1], self._pose)) > KEY_SPACING
        )
        if is_key:
            self._keys.append((rows, self._pose))
            self._surfaces = Surfaces(*zip(*self._keys, strict=True))
        ready.append(Observations("wall", scan.stamp, scan.mount, sweep.walls(points, origin)))
        if is_key or abs(scan.stamp - self._reported_at) > KEY_PERIOD_S:
            self._reported_at = scan.stamp
            ready.append(Observations("scan", scan.stamp, scan.mount, rows))
        return ready

    def _expected_step(self, start: float, end: float) -> Pose:
        if self._wheels.covers(start) and self._wheels.covers(end):
            return se2.between(*self._wheels.at(np.array([start, end])))
        return self._velocity * min(max(end - start, 0), 1)

    def _match(self, rows: Rows, guess: Pose) -> Alignment | None:
        if self._surfaces is None:
            return None
        best = self._surfaces.align(rows, guess)
        if best is None or best.share < GOOD_SHARE:
            for start in self._surfaces.search_around(rows, guess, SEARCH_M, SEARCH_RAD):
                other = self._surfaces.align(rows, start)
                if (
                    other
                    and other.is_constrained
                    and (best is None or other.share > best.share + 0.05)
                ):
                    best = other
        return best if best and best.share > MIN_SHARE else None

    def _estimate_timing(
        self, scan: Scan, sweep_motion: Pose, match: Alignment, motion: Motion
    ) -> None:
        ends = np.array([motion.start, motion.stamp])
        if not self._wheels.covers(motion.start) or not MIN_STEP_S < np.ptp(ends) < MAX_STEP_S:
            return
        # Only odometry that comes several times a step tells how the turn rate changed.
        if np.ptp(np.searchsorted(self._wheels.stamps, ends)) >= 3:
            middles = ends + (_sweep_end(scan) - scan.stamp) / 2
            rates = se2.between(self._wheels.at(middles - RATE_SPAN_S), self._wheels.at(middles))[
                :, 2
            ]
            error = se2.wrap(motion.step[2] - self._expected_step(*ends)[2])
            self._timing_estimator.note_turn(error, (rates[1] - rates[0]) / RATE_SPAN_S)
        if (
            self._timing_estimator.is_order_undecided
            and abs(sweep_motion[2]) > MIN_ORDER_TEST_TURN_RAD
            and self._surfaces
        ):
            points = sweep.hits(LaserTiming(is_reversed=True).apply(scan), sweep_motion)
            rows = sweep.surfaces(points, scan.mount.base_from_sensor[:2, 3])
            other = self._surfaces.align(rows, match.pose)
            self._timing_estimator.note_order((other.share if other else 0) - match.share)

    def _motion(self, stamp: float, match: Alignment) -> Motion:
        step, turn = (
            se2.between(self._pose, match.pose),
            se2.compose_jacobians(self._pose, self._pose)[1],
        )
        floor: Array = FLOOR_SIGMAS + FLOOR_SHARE * np.linalg.norm(step) * np.array([1, 1, 0.3])
        covariance = VARIANCE_INFLATION * turn.T @ match.covariance @ turn + np.diag(floor**2)
        return Motion(self._stamp, stamp, step, covariance, "laser")


def _sweep_end(scan: Scan) -> float:
    duration = scan.time_increment * (len(scan.ranges) - 1)
    return scan.stamp + (duration if 0 < duration < 1 else 0)
