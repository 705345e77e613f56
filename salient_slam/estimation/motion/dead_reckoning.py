"""One unbroken track of raw motion: from the wheels and the gyro or, failing wheels, as seen."""

import bisect
import math
from array import array
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from salient_slam.core.arrays import Array, Pose
from salient_slam.core.geometry import se2
from salient_slam.core.geometry.track import Track
from salient_slam.core.records import Imu, Odometry
from salient_slam.core.schema import setting
from salient_slam.core.timing.odometry_resets import UnbrokenOdometry
from salient_slam.estimation.motion.body_tilt import BodyTilt
from salient_slam.estimation.motion.gyro import Gyro, GyroReading

# With no word on its motion, the robot is taken to keep its speed for this long.
COAST_S = 0.2
# Readings this far apart are too sparse to show a time offset.
SPARSE_S = 1.0
# How far the robot may wander while no sensor reports its motion: m and rad per root second.
UNSEEN_SIGMA = 0.3
# Seen motion only shapes the track; the filter fuses it as a measurement. So that it does not
# count twice, the track gets this share of the step, and this much more, as its sigma.
SHAPE_SHARE, SHAPE_SIGMA = 0.3, 0.02
# With still wheels, a gyro this close to its bias confirms that the robot stands.
STILL_RATE_RAD_S = 0.02
# Readings closer together than this say nothing about the speed.
MIN_PERIOD_S = 0.002


@dataclass(frozen=True)
class OdometrySettings:
    """How far the wheels are trusted. The covariance that the driver sends is never used."""

    distance_noise: float = setting(
        0.03,
        "First guess of the random error in m after driving 1 m; refined online.",
        1e-4,
        1.0,
        live=True,
    )
    heading_noise: float = setting(
        0.06,
        "The same for the heading, in rad after driving 1 m or turning 1 rad.",
        1e-4,
        1.0,
        live=True,
    )
    scale_sigma: float = setting(0.02, "Expected error of the wheel radius, as a share.", 0.0, 0.5)
    turn_scale_sigma: float = setting(
        0.12, "Expected error of turns, as a share. A skid-steer base has 0.1 to 0.4.", 0.0, 0.5
    )
    heading_bias_sigma: float = setting(
        0.04, "Expected veer from unequal wheels, in rad per m.", 0.0, 0.5
    )


class Totals(NamedTuple):
    """Sums over the readings of a stretch. Each reading takes its heading from one source."""

    distance: float = 0.0
    rotation: float = 0.0
    """The wheels' turns, without sign."""
    blind_s: float = 0.0
    """Time without wheels."""
    blind_shift_variance: float = 0.0
    blind_turn_variance: float = 0.0
    # Of the readings whose heading is the gyro's:
    gyro_s: float = 0.0
    gyro_turn: float = 0.0
    gyro_rate_change: float = 0.0
    replaced_turn: float = 0.0
    replaced_ahead: float = 0.0
    replaced_distance: float = 0.0
    replaced_rotation: float = 0.0
    # Of those in which the wheels and the gyro agree that the robot stands:
    still_s: float = 0.0
    still_gyro_turn: float = 0.0


_COLUMNS = len(Totals._fields)


@dataclass(frozen=True, eq=False)
class Step:
    """Raw motion between two stamps."""

    motion: Pose
    """Along `DeadReckoning.track`, so without the gyro."""
    totals: Totals

    @property
    def by_wheels(self) -> bool:
        return self.totals.blind_s < 1e-6


class DeadReckoning:
    """Chains raw motion. Resets of the driver and changes of source leave no jump in `track`."""

    def __init__(self) -> None:
        self.track = Track()
        self.by_wheels = True
        """Whether the newest motion came from the wheels."""
        self.last_wheels: Odometry | None = None
        self.readings = Track()
        """What the wheels said, jumps and all."""
        self.wheels = UnbrokenOdometry()
        self.resets = 0
        self.gyro, self.tilt = Gyro(), BodyTilt()
        self.gyro_bias = 0.0, 0.0
        """The filter's estimate and its sigma."""
        self._last_gyro: GyroReading | None = None
        self._velocity: complex | None = None
        self._totals = array("d")  # running `Totals` for each pose of the track
        self._distances = array("d", [0.0])

    @property
    def stamp(self) -> float:
        """Of the newest motion."""
        return float(self.track.stamps[-1]) if len(self.track) else -math.inf

    def add_imu(self, imu: Imu) -> None:
        if self.gyro.add(imu) and self.gyro.is_oriented:
            self.tilt.add(imu, self.gyro.up)

    @property
    def is_sparse(self) -> bool:
        """Whether the readings are too far apart to tell a speed, or any time offset."""
        stamps = self.readings.stamps[-10:].tolist()
        gaps = sorted(later - earlier for earlier, later in pairwise(stamps))
        return bool(gaps) and gaps[2 * len(gaps) // 3] > SPARSE_S

    def add_wheels(self, odometry: Odometry) -> None:
        """Extend the track. A reading that is not the newest adds nothing."""
        if odometry.stamp <= self.stamp or not np.isfinite(odometry.odom_from_base).all():
            return
        self.readings.append(odometry.stamp, odometry.odom_from_base)
        previous, self.last_wheels, motion = self.last_wheels, odometry, self.wheels.add(odometry)
        was_by_wheels, self.by_wheels = self.by_wheels, True
        if not len(self.track):
            self._start(odometry.stamp, odometry.odom_from_base)
        elif previous is None or not was_by_wheels:
            self._coast(odometry.stamp)
        elif motion is None:
            self.resets += 1
            self._coast(odometry.stamp)
        else:
            self._extend(odometry.stamp, motion, Totals(math.hypot(*motion[:2]), abs(motion[2])))

    def add_seen(self, start: float, end: float, step: Pose) -> None:
        """Extend the track without wheels, by a camera's or a laser's step."""
        if end <= max(self.stamp, start):
            return
        self.by_wheels = False
        if not len(self.track):
            self._start(start, np.zeros(3))
        elif start > self.stamp:
            self._coast(start)
        share = (end - self.stamp) / (end - start)
        variance = share * (SHAPE_SHARE * math.hypot(*step) + SHAPE_SIGMA) ** 2
        self._extend(end, share * step, Totals(0, 0, end - self.stamp, variance, variance))

    def step(self, start: float, end: float) -> Step:
        """The motion between two stamps that the track covers."""
        totals = Totals(*(self._total(end) - self._total(start)).tolist())
        return Step(self._motion(start, end), totals)

    def driven_m(self, since: float) -> float:
        """The distance covered from a stamp until now."""
        first = int(np.searchsorted(self.track.stamps, since))
        return self._distances[-1] - self._distances[first] if first < len(self.track) else 0.0

    def stamp_before(self, distance_m: float) -> float:
        """When the robot had this much less distance behind it; at the earliest, the start."""
        index = bisect.bisect_left(self._distances, self._distances[-1] - distance_m)
        return float(self.track.stamps[index])

    def moved_since(self, start: float, end: float) -> float:
        """The size of the step between two stamps, in m and rad; infinite from before the start."""
        if start < self.track.stamps[0]:
            return math.inf
        return math.hypot(*self._motion(start, end))

    def _motion(self, start: float, end: float) -> Pose:
        return se2.between(self.track.at(start), self.track.at(end))

    def _total(self, stamp: float) -> Array:
        stamps = self.track.stamps
        after = min(int(stamps.searchsorted(stamp)), len(stamps) - 1)
        if after == 0:
            return np.zeros(_COLUMNS)
        share = max((stamps[after] - stamp) / (stamps[after] - stamps[after - 1]), 0)
        around = np.frombuffer(self._totals[_COLUMNS * (after - 1) : _COLUMNS * (after + 1)])
        return np.asarray(around[_COLUMNS:] + share * (around[:_COLUMNS] - around[_COLUMNS:]))

    def _start(self, stamp: float, pose: Pose) -> None:
        self.track.append(stamp, pose)
        self._totals.extend(Totals())
        self._last_gyro = self.gyro.at(stamp)

    def _coast(self, stamp: float) -> None:
        """Bridge a time without any motion reported: briefly at the last speed, then at rest."""
        elapsed, known_s = stamp - self.stamp, min(self.stamp - self.track.stamps[0], COAST_S)
        share = min(elapsed, COAST_S) / known_s if known_s > 0.05 else 0
        motion = share * self._motion(self.stamp - known_s, self.stamp)
        variance = UNSEEN_SIGMA**2 * elapsed
        self._extend(stamp, motion, Totals(0, 0, elapsed, variance, variance))

    def _extend(self, stamp: float, motion: Pose, totals: Totals) -> None:
        elapsed = stamp - self.stamp
        totals = self._with_gyro(stamp, motion, totals)
        self.track.append(stamp, se2.compose(self.track.poses[-1], motion))
        self._totals.extend([a + b for a, b in zip(totals, self._totals[-_COLUMNS:], strict=True)])
        self._distances.append(self._distances[-1] + math.hypot(*motion[:2]))
        if self.gyro.is_oriented and self._last_gyro is not None and elapsed > MIN_PERIOD_S:
            velocity = complex(*motion[:2].tolist()) / elapsed
            change = velocity - (velocity if self._velocity is None else self._velocity)
            change += 1j * (motion[2] + totals.gyro_turn - totals.replaced_turn) * velocity
            self._velocity = velocity
            self.gyro.discount(change.real, change.imag)
            self.tilt.correct(stamp, motion / elapsed)

    def _with_gyro(self, stamp: float, motion: Pose, totals: Totals) -> Totals:
        before, after = self._last_gyro, self.gyro.at(stamp)
        self._last_gyro = after
        if before is None or after is None or before.segment != after.segment:
            return totals
        elapsed, turn = stamp - self.stamp, after.angle - before.angle
        bias, bias_sigma = self.gyro_bias
        self.gyro.check(float(motion[2]), turn - bias * elapsed)
        if not self.gyro.is_trusted:
            return totals
        noise = math.sqrt(self.gyro.angle_variance_per_s / elapsed)
        is_quiet = abs(turn / elapsed - bias) < STILL_RATE_RAD_S + 3 * (bias_sigma + noise)
        if is_quiet and not totals.blind_s and totals.distance + totals.rotation < 1e-7:
            return totals._replace(still_s=elapsed, still_gyro_turn=turn)
        return totals._replace(
            blind_turn_variance=0.0,
            gyro_s=elapsed,
            gyro_turn=turn,
            gyro_rate_change=after.rate - before.rate,
            replaced_turn=float(motion[2]),
            replaced_ahead=float(motion[0]) * (not totals.blind_s),
            replaced_distance=totals.distance,
            replaced_rotation=totals.rotation,
        )
