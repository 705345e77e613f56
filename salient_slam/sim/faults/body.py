"""The robot's body in space: how it sways over its planar path, and what an IMU on it feels."""

import math

import numpy as np
from scipy.spatial.transform import Rotation

from salient_slam.core.arrays import Array, Transform
from salient_slam.core.geometry import se2, se3
from salient_slam.core.geometry.track import Track
from salient_slam.sim.route import SPEED_M_S
from salient_slam.sim.world import World

SWAY_RAD = math.radians(0.3)
"""The standard deviation of roll and of pitch at full speed."""
SWAY_HZ = (0.6, 2.5)
SWAY_MODES = 5
SQUAT_RAD_PER_M_S2 = math.radians(0.6)
SILL_RAD = math.radians(2.0)
SILL_HALF_LENGTH_M = 0.07
SUSPENSION_S = 0.12

GRAVITY_M_S2 = 9.81
GYRO_BIAS_RAD_S = (math.radians(0.2), math.radians(0.6))
GYRO_NOISE_RAD_S = 0.002
ACCELEROMETER_NOISE_M_S2 = 0.05
# A multiple of the truth's step, or second differences would show its corners.
DIFFERENCE_S = 0.02


class Body:
    """Follows `truth`, which may change ahead of the present."""

    def __init__(self, truth: Track, world: World, sways: bool, rng: np.random.Generator) -> None:
        self._truth, self._sways = truth, sways
        self._sills = np.reshape([door.opening.centre[:2] for door in world.doors], (-1, 2))
        self._sill_axes = np.array([door.axis for door in world.doors], int)
        self._rates_rad_s = 2 * math.pi * rng.uniform(*SWAY_HZ, (2, SWAY_MODES))
        self._phases = rng.uniform(0, 2 * math.pi, (2, SWAY_MODES))

    def world_from_base(self, stamp: float) -> Transform:
        transform = se3.from_planar(self._truth.at(stamp))
        if self._sways:
            transform[:3, :3] = self.attitudes(np.array([stamp])).as_matrix()[0]
        return transform

    def attitudes(self, stamps: Array) -> Rotation:
        poses = self._truth.at(stamps)
        tilts = self._tilts(stamps, poses) if self._sways else np.zeros((len(stamps), 2))
        return Rotation.from_euler("ZYX", np.column_stack([poses[:, 2], tilts[:, ::-1]]))

    def inertial(self, stamps: Array, base_from_imu: Transform) -> tuple[Array, Array]:
        """(n, 3) angular velocities and specific forces, along the axes of an exact IMU."""
        moments = (stamps + DIFFERENCE_S * np.array([[-1], [0], [1]])).ravel()
        attitudes = self.attitudes(moments)
        places = attitudes.apply(base_from_imu[:3, 3].copy())
        places[:, :2] += self._truth.at(moments)[:, :2]
        forces = np.diff(places.reshape(3, -1, 3), 2, axis=0)[0] / DIFFERENCE_S**2
        forces[:, 2] += GRAVITY_M_S2
        before, now, after = (attitudes[part] for part in np.split(np.arange(len(moments)), 3))
        rates = (before.inv() * after).as_rotvec() / (2 * DIFFERENCE_S)
        return rates @ base_from_imu[:3, :3], now.inv().apply(forces) @ base_from_imu[:3, :3]

    def _tilts(self, stamps: Array, poses: Array) -> Array:
        """(n, 2) roll and pitch. The nose lifts as the robot speeds up, and on a door's sill."""
        behind, ahead = (
            se2.between(poses, self._truth.at(stamps + side * SUSPENSION_S))[:, :2]
            for side in (-1, 1)
        )
        pace = np.linalg.norm(ahead - behind, axis=1) / (2 * SUSPENSION_S * SPEED_M_S)
        waves = np.sin(stamps[:, None, None] * self._rates_rad_s + self._phases).sum(axis=2)
        tilts = SWAY_RAD * math.sqrt(2 / SWAY_MODES) * pace[:, None] * waves
        tilts[:, 1] -= SQUAT_RAD_PER_M_S2 * (ahead + behind)[:, 0] / SUSPENSION_S**2
        offsets = poses[:, None, :2] - self._sills
        across_m = offsets[:, np.arange(len(self._sills)), self._sill_axes]
        on_sill = np.exp(-((across_m / SILL_HALF_LENGTH_M) ** 2))
        tilts[:, 1] -= SILL_RAD * (on_sill * (np.linalg.norm(offsets, axis=2) < 0.6)).sum(axis=1)
        return np.asarray(tilts)


class ImuModel:
    """A gyro with a constant bias, and an accelerometer, both with white noise."""

    def __init__(self, body: Body, base_from_imu: Transform, rng: np.random.Generator) -> None:
        self._body, self._base_from_imu = body, base_from_imu
        self.gyro_bias_rad_s = rng.uniform(*GYRO_BIAS_RAD_S, 3) * rng.choice([-1, 1], 3)
        """Along its own axes."""

    def read(self, stamps: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        rates, forces = self._body.inertial(stamps, self._base_from_imu)
        return (
            rng.normal(rates + self.gyro_bias_rad_s, GYRO_NOISE_RAD_S),
            rng.normal(forces, ACCELEROMETER_NOISE_M_S2),
        )
