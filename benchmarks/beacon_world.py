"""A robot circling among beacons, with known noise: the filter can be judged without images."""

from dataclasses import dataclass

import numpy as np

from salient_slam.core.geometry import se2, se3
from salient_slam.core.geometry.track import Track
from salient_slam.core.records import Mount, Observations, Odometry
from salient_slam.estimation.landmarks.kinds.beacon import ANONYMOUS, BEACON_ROW

PERIOD_S = 0.1
SPEED_M_S = 0.5
SENSOR = np.array([0.2, 0.05, 0.1])
MOUNT = Mount("reader", se3.from_planar(SENSOR, 0.4))
RANGE_SIGMA, BEARING_SIGMA = 0.03, 0.01
REACH_M, HALF_FIELD_RAD = 3.5, 1.2


@dataclass
class BeaconWorld:
    """The filter is told neither the wheels' noise nor their calibration."""

    seed: int
    laps: float = 2.0
    radius_m: float = 3.0
    count: int = 16
    anonymous: bool = False

    def __post_init__(self) -> None:
        self.rng = np.random.default_rng(self.seed)
        angles = np.linspace(0, 2 * np.pi, self.count, endpoint=False)
        radii = self.radius_m + np.resize([-1, 1], self.count) * self.rng.uniform(1, 2, self.count)
        self.beacons = np.column_stack(
            [radii * np.sin(angles), self.radius_m - radii * np.cos(angles)]
        )
        stamps = np.arange(0, self.laps * 2 * np.pi * self.radius_m / SPEED_M_S, PERIOD_S)
        turned = stamps * SPEED_M_S / self.radius_m
        places = self.radius_m * np.array([np.sin(turned), 1 - np.cos(turned)])
        self.truth = Track(stamps, np.column_stack([*places, se2.wrap(turned)]))
        self.scale_error, self.heading_bias = self.rng.normal(0, 0.02, 2)
        self.wheel_noise = self.rng.uniform(0.015, 0.05)

    def odometry(self, slip_at: float = np.inf, slip_rad: float = 0.0) -> list[Odometry]:
        steps = se2.between(self.truth.poses[:-1], self.truth.poses[1:])
        steps[:, :2] /= 1 + self.scale_error
        steps[:, 2] -= self.heading_bias * steps[:, 0]
        sigmas = self.wheel_noise * np.array([0.5, 0.25, 1]) * np.sqrt(SPEED_M_S * PERIOD_S)
        steps += self.rng.normal(0, sigmas, steps.shape)
        steps[np.abs(self.truth.stamps[1:] - slip_at) < PERIOD_S / 2, 2] += slip_rad
        poses = [np.zeros(3)]
        for step in steps:
            poses.append(se2.compose(poses[-1], step))
        return list(map(Odometry, self.truth.stamps.tolist(), poses))

    def sightings(self, period_s: float = 0.3, first_s: float = 0.03) -> list[Observations]:
        return [self.look(t) for t in np.arange(first_s, self.truth.stamps[-1], period_s).tolist()]

    def look(self, stamp: float) -> Observations:
        sensor = se2.compose(self.truth.at(stamp), SENSOR)
        x, y = se2.apply(se2.inverse(sensor), self.beacons).T
        ranges, bearings = np.hypot(x, y), np.arctan2(y, x)
        seen = np.flatnonzero((ranges < REACH_M) & (np.abs(bearings) < HALF_FIELD_RAD))
        rows = np.empty(len(seen), BEACON_ROW)
        rows["code"] = ANONYMOUS if self.anonymous else seen
        rows["range"] = self.rng.normal(ranges[seen], RANGE_SIGMA)
        rows["bearing"] = self.rng.normal(bearings[seen], BEARING_SIGMA)
        rows["range_sigma"], rows["bearing_sigma"] = RANGE_SIGMA, BEARING_SIGMA
        return Observations("beacon", stamp, MOUNT, rows)
