"""One unbroken track of raw motion, from the wheels or from visual odometry, and its noise."""

import bisect
import math
from array import array
from dataclasses import dataclass

import numpy as np

from salient_slam.core.arrays import Array, Pose
from salient_slam.core.geometry import se2
from salient_slam.core.geometry.track import Track
from salient_slam.core.records import Motion, Odometry
from salient_slam.core.schema import setting

# No wheeled indoor robot is this fast: a longer step means that the driver restarted its count.
MAX_SPEED_M_S = 5.0
MAX_TURN_RAD_S = 10.0
STAMP_JITTER_S = 0.2
# How far the robot may wander while no sensor reports its motion: m, m and rad per root second.
UNSEEN_SIGMAS = np.array([0.3, 0.1, 0.3])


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
    turn_scale_sigma: float = setting(0.04, "Expected error of turns, as a share.", 0.0, 0.5)
    heading_bias_sigma: float = setting(
        0.04, "Expected veer from unequal wheels, in rad per m.", 0.0, 0.5
    )


@dataclass(frozen=True, eq=False)
class Step:
    """Raw motion between two stamps."""

    motion: Pose
    variances: Array
    """Along, across and in heading."""
    by_wheels: bool


class DeadReckoning:
    """Chains raw motion. Resets of the driver and changes of source leave no jump in `track`."""

    def __init__(self, settings: OdometrySettings) -> None:
        self._settings = settings
        self.track = Track()
        self.by_wheels = True
        """Whether the newest motion came from the wheels."""
        self.last_wheels: Odometry | None = None
        self.readings = Track()
        """What the wheels said, jumps and all."""
        self.resets = 0
        self._variances = array("d")  # running totals, three for each pose of the track
        self._distances = array("d", [0.0])  # likewise, one for each

    @property
    def stamp(self) -> float:
        """Of the newest motion."""
        return float(self.track.stamps[-1]) if len(self.track) else -math.inf

    def add_wheels(self, odometry: Odometry) -> None:
        """Extend the track. A reading that is not the newest adds nothing."""
        if odometry.stamp <= self.stamp or not np.isfinite(odometry.odom_from_base).all():
            return
        self.readings.append(odometry.stamp, odometry.odom_from_base)
        previous, self.last_wheels = self.last_wheels, odometry
        was_by_wheels, self.by_wheels = self.by_wheels, True
        if not len(self.track):
            self._start(odometry.stamp, odometry.odom_from_base)
            return
        if previous is None or not was_by_wheels:
            self._wait(odometry.stamp)
            return
        motion = se2.between(previous.odom_from_base, odometry.odom_from_base)
        distance, turn = math.hypot(*motion[:2]), abs(motion[2])
        duration = odometry.stamp - previous.stamp + STAMP_JITTER_S
        if distance > MAX_SPEED_M_S * duration or turn > MAX_TURN_RAD_S * duration:
            self.resets += 1
            self._wait(odometry.stamp)
            return
        # Turning scrubs the tyres, which shifts the base a little as well.
        shift = self._settings.distance_noise**2 * (distance + 0.1 * turn)
        heading = self._settings.heading_noise**2 * (distance + turn)
        self._extend(odometry.stamp, motion, np.array([shift, shift / 4, heading]))

    def add_visual(self, motion: Motion) -> None:
        """Extend the track without wheels."""
        if motion.stamp <= self.stamp:
            return
        self.by_wheels = False
        if not len(self.track):
            self._start(motion.start, np.zeros(3))
        elif motion.start > self.stamp:
            self._wait(motion.start)
        share = (motion.stamp - self.stamp) / (motion.stamp - motion.start)
        self._extend(motion.stamp, share * motion.step, motion.covariance.diagonal())

    def step(self, start: float, end: float) -> Step:
        """The motion between two stamps that the track covers."""
        variances = np.maximum(self._total(end) - self._total(start), 0)
        return Step(self._motion(start, end), variances, self.by_wheels)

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
        after = int(stamps.searchsorted(stamp))
        if after == 0:
            return np.zeros(3)
        share = (stamps[after] - stamp) / (stamps[after] - stamps[after - 1])
        around = np.frombuffer(self._variances[3 * after - 3 : 3 * after + 3]).reshape(2, 3)
        return np.asarray(np.dot((share, 1 - share), around))

    def _start(self, stamp: float, pose: Pose) -> None:
        self.track.append(stamp, pose)
        self._variances.extend((0.0, 0.0, 0.0))

    def _wait(self, stamp: float) -> None:
        self._extend(stamp, np.zeros(3), UNSEEN_SIGMAS**2 * (stamp - self.stamp))

    def _extend(self, stamp: float, motion: Pose, variances: Array) -> None:
        self.track.append(stamp, se2.compose(self.track.poses[-1], motion))
        self._variances.extend((variances + self._variances[-3:]).tolist())
        self._distances.append(self._distances[-1] + math.hypot(*motion[:2]))
