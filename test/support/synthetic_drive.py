"""A drive with starts, stops and turns, as the records that front ends would make of it."""

from dataclasses import dataclass, field

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.spatial.transform import Rotation

from salient_slam.core.geometry import se2, se3
from salient_slam.core.geometry.track import Track
from salient_slam.core.records import Imu, Motion, Mount, Odometry

DT = 0.01
IMU_AXES = Rotation.from_euler("xyz", [1.9, -0.4, 2.5]).as_matrix()
LASER = Mount("laser", se3.from_planar(np.array([0.2, 0.05, 3.0]), 0.3))
CAMERA = Mount("camera", se3.from_planar(np.array([0.1, 0, 0]), 0.6) @ se3.BODY_FROM_OPTICAL)
# Seconds, speed and turn rate. The robot stands for the first two seconds.
LEGS = [(2, 0, 0), (3, 0.6, 0), (2, 0, 0.8), (3, 0.6, 0), (2, 0.1, -0.9), (2, 0.5, 0.4)]


@dataclass
class Drive:
    seed: int = 0
    laps: int = 1
    rng: np.random.Generator = field(init=False)

    def __post_init__(self):
        self.rng = np.random.default_rng(self.seed)
        rates = [(v, 0, w) for s, v, w in LEGS * self.laps for _ in range(round(s / DT))]
        self.steps = uniform_filter1d(np.array(rates, float), 35, axis=0) * DT
        self.stamps = np.arange(len(self.steps)) * DT
        self.truth = Track(self.stamps, chained(self.steps))

    def during(self, start, end):
        return (self.stamps > start) & (self.stamps <= end)

    def wheels(self, steps=None, noise=0.005):
        steps = self.steps if steps is None else steps
        travel = np.abs(steps).sum(axis=1, keepdims=True)
        steps = steps + self.rng.normal(size=steps.shape) * np.sqrt(travel) * noise * (1, 0, 2)
        return list(map(Odometry, self.stamps[::5].tolist(), chained(steps)[::5]))

    def gyro_rates(self, bias=0.01):
        return self.steps[:, 2] / DT + bias + self.rng.normal(0, 0.003, len(self.steps))

    def imu(self, rates=None, is_mounted=True):
        rates = self.gyro_rates() if rates is None else rates
        speeds, zero = self.steps[:, 0] / DT, 0 * self.stamps
        forces = np.c_[np.gradient(speeds, DT), speeds * self.steps[:, 2] / DT, zero + 9.81]
        transform = np.eye(4)
        transform[:3, :3] = IMU_AXES if is_mounted else np.eye(3)
        mount, spins = Mount("imu", transform), np.c_[zero, zero, rates]
        return [
            Imu(stamp - 1e-4, mount, spin @ IMU_AXES, force @ IMU_AXES, is_mounted)
            for stamp, spin, force in zip(self.stamps, spins, forces, strict=True)
        ]

    def seen(self, mount=LASER, first_s=0.03, offset=(0, 0, 0), late_s=0.0, sigma=1e-3):
        """`offset` is `base_from_observer`."""
        stamps = np.arange(first_s, self.stamps[-1], 0.2)
        poses = se2.compose(self.truth.at(stamps), np.array(offset, float))
        steps = se2.between(poses[:-1], poses[1:])
        steps += self.rng.normal(0, sigma, steps.shape)
        stamps, source = (stamps + late_s).tolist(), "laser" if mount is LASER else "stereo"
        return [
            Motion(*row, sigma**2 * np.eye(3), source, mount)
            for row in zip(stamps, stamps[1:], steps, strict=False)
        ]

    def error(self, estimate):
        """In m and rad."""
        x, y, turn = se2.between(self.truth.at(estimate.stamp), estimate.map_from_base)
        return np.hypot(x, y), abs(turn)


def chained(steps):
    headings = np.cumsum(steps[:, 2])
    places = np.cumsum(steps[:, :2] @ (1, 1j) * np.exp(1j * (headings - steps[:, 2] / 2)))
    return np.column_stack([places.real, places.imag, se2.wrap(headings)])
