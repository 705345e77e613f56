"""The calibration of the wheels and the gyro as filter state, and the steps that follow from it."""

import math
from collections.abc import Mapping

import numpy as np

from salient_slam.core.arrays import Array, Pose
from salient_slam.core.calibration import PARAMETERS, PITCH, ROLL, TIME_OFFSET, SensorCalibration
from salient_slam.estimation.filter import roles
from salient_slam.estimation.filter.gaussian import Gaussian, Innovation
from salient_slam.estimation.landmarks.joint_compatibility import gate
from salient_slam.estimation.motion import motion_model
from salient_slam.estimation.motion.dead_reckoning import DeadReckoning, OdometrySettings, Step
from salient_slam.estimation.motion.gyro import ImuSettings
from salient_slam.estimation.motion.motion_model import (
    CALIBRATION,
    GYRO_BIAS,
    GYRO_CALIBRATION,
    GYRO_LATE,
    SKID,
    TURN_SCALE,
    WHEEL_CALIBRATION,
)
from salient_slam.estimation.motion.wheel_noise import WheelNoise

SIDEWAYS_SCALE_SIGMA, GYRO_LATE_SIGMA_S = 0.1, 0.03
# Load and tyre pressure change the wheels: after this far they are as uncertain as at the start.
MEMORY_M = 3000.0
# A base that skids shows it by its turn scale. Only then may its centre of rotation lie off its
# origin, which would otherwise hide every sensor's position along x.
SKIDS_FROM_TURN_ERROR, SKID_SIGMA_M = 0.09, 0.08
# An earlier calibration is trusted to this share of the usual prior.
KNOWN_SHARE = 0.25
VELOCITY_SPAN_S = 0.1
MAX_VELOCITY = 3.0  # m/s and rad/s. Old logs have stamps that say little of how long a step took.
# Wheels and a gyro that differ by less than this variance a rad or m are one source: the
# odometry already holds the gyro.
DUPLICATE_VARIANCE = 4e-6
# That is judged from the first of these numbers of comparisons on, over the second.
MIN_COMPARISONS, REMEMBERED_COMPARISONS = 2, 50
MIN_COMPARED_TRAVEL = 0.02  # m and rad


class DeadReckoningModel:
    """Turns raw steps into calibrated ones, and calibrates wheels and gyro against each other.

    Where there is a gyro, the heading is the gyro's alone. The wheels' heading then serves only
    in that calibration, so odometry that already holds the gyro cannot count it twice.
    """

    def __init__(
        self,
        state: Gaussian,
        reckoning: DeadReckoning,
        odometry: OdometrySettings,
        imu: ImuSettings,
        known: Mapping[str, float],
    ) -> None:
        self._state, self.raw, self._imu = state, reckoning, imu
        self.noise = WheelNoise(odometry, reckoning.gyro)
        wheels = odometry.scale_sigma, odometry.heading_bias_sigma, odometry.turn_scale_sigma
        gyro = imu.bias_sigma, imu.scale_sigma, GYRO_LATE_SIGMA_S
        sigmas = np.array([*wheels, SIDEWAYS_SCALE_SIGMA, 0, *gyro])
        self._drift_per_m = np.square(sigmas) * (np.arange(len(sigmas)) < GYRO_BIAS) / MEMORY_M
        # A gyro's bias is different at every start.
        is_known = np.array([name in known and name != "gyro_bias_rad_s" for name in CALIBRATION])
        self.prior_mean = np.array([known.get(name, 0.0) for name in CALIBRATION]) * is_known
        self.prior = np.diag(np.square(sigmas * np.where(is_known, KNOWN_SHARE, 1)) + 1e-12)
        parts = [roles.WHEEL_SCALE] + [roles.PLAIN] * (len(CALIBRATION) - 1)
        self.block = state.add(self.prior_mean, self.prior, parts)
        reckoning.gyro_bias = 0.0, imu.bias_sigma
        self._compared_until = -math.inf
        self._mismatch, self._comparisons, self._last_drift = 0.0, -1, 0.0

    @property
    def mean(self) -> Array:
        return np.asarray(self._state.mean[self.block])

    @property
    def odometry_holds_gyro(self) -> bool:
        """Assumed until the two have been seen to differ."""
        return self._comparisons < MIN_COMPARISONS or self._mismatch < DUPLICATE_VARIANCE

    def figures(self) -> dict[str, float]:
        """By name, for the sources that have been heard."""
        names = WHEEL_CALIBRATION * (self.raw.last_wheels is not None)
        names += GYRO_CALIBRATION * (self.raw.gyro.mount is not None)
        return {name: float(self.mean[CALIBRATION.index(name)]) for name in names}

    def imu_calibration(self) -> SensorCalibration | None:
        """Gravity shows its roll and pitch. Its place and its yaw stay as described."""
        if (mount := self.raw.gyro.mount) is None:
            return None
        x, y, z = mount.base_from_sensor[:3, :3] @ self.raw.gyro.up
        angle, sine = math.atan2(math.hypot(x, y), z), math.hypot(x, y)
        errors, sigmas, prior = np.zeros((3, len(PARAMETERS)))
        errors[[ROLL, PITCH]] = (angle * y / sine, -angle * x / sine) if sine else (angle, 0)
        late = self.block[GYRO_LATE]
        errors[TIME_OFFSET] = self._state.mean[late]
        sigmas[TIME_OFFSET] = math.sqrt(self._state.covariance[late, late])
        prior[TIME_OFFSET] = GYRO_LATE_SIGMA_S
        return SensorCalibration("imu", mount, errors, sigmas, prior)

    def advance(self, pose: Pose, start: float, end: float) -> tuple[Pose, Array, Array]:
        """See `motion_model.advance`."""
        return self.advance_by(pose, self.raw.step(start, end))

    def advance_by(self, pose: Pose, step: Step) -> tuple[Pose, Array, Array]:
        return motion_model.advance(pose, self.mean, step, self.noise.variances(step))

    def velocity(self, stamp: float) -> Pose:
        """Along the base's axes. Zero without wheels, whose clock all others are set against."""
        end = min(stamp + VELOCITY_SPAN_S / 2, self.raw.stamp)
        step = self.raw.step(end - VELOCITY_SPAN_S, end)
        if not step.by_wheels or self.raw.is_sparse:
            return np.zeros(3)
        motion, jacobian = motion_model.linear_model(step)
        x, y, turn = ((motion + jacobian @ self.mean) / VELOCITY_SPAN_S).tolist()
        swing = turn * VELOCITY_SPAN_S / 2
        return np.clip([x + swing * y, y - swing * x, turn], -MAX_VELOCITY, MAX_VELOCITY)

    def wheel_turn(self, step: Step) -> tuple[float, float]:
        """The turn of a step by the calibrated wheels alone, and its variance."""
        _, veer, scale = self.mean[: SKID - 1].tolist()
        x, _, turn = step.motion.tolist()
        noise = self.noise.components(step) + self.noise.replaced_components(step)
        jacobian, covariance = np.array([0, x, turn]), self._state.marginal(self.block[:3])
        return turn + scale * turn + veer * x, noise[2].sum() + jacobian @ covariance @ jacobian

    def wander(self, start: float, end: float) -> Array:
        """The variances by which the calibration may have changed between two stamps."""
        variances = self._drift_per_m * (self.raw.driven_m(start) - self.raw.driven_m(end))
        variances[GYRO_BIAS] = self._imu.bias_drift**2 * (end - start)
        return np.asarray(variances)

    def drift(self, driven_m: float, elapsed_s: float) -> None:
        variances = self._drift_per_m * driven_m
        variances[GYRO_BIAS] = self._imu.bias_drift**2 * elapsed_s
        turn_scale = self.block[TURN_SCALE]
        excess = abs(self._state.mean[turn_scale]) - SKIDS_FROM_TURN_ERROR
        is_sure = excess > 2 * math.sqrt(self._state.covariance[turn_scale, turn_scale])
        if is_sure and self.prior[SKID, SKID] < SKID_SIGMA_M**2:
            self.prior[SKID, SKID] = variances[SKID] = SKID_SIGMA_M**2
        self._state.covariance[self.block, self.block] += variances

    def move_centre(self, behind_m: float) -> None:
        """The base turns about a point this much further behind its origin than was thought."""
        index, self.prior[SKID, SKID] = self.block[SKID], SKID_SIGMA_M**2
        self._state.reinitialise(index, self._state.mean[index] + behind_m, SKID_SIGMA_M**2)

    def compare_with_gyro(self, until: float) -> Innovation | None:
        """What the readings since the last call say about the calibration alone."""
        start, self._compared_until = self._compared_until, until
        if self.raw.gyro.mount is None or not -math.inf < start < until:
            return None
        bias = self.block[GYRO_BIAS]
        self.raw.gyro_bias = self._state.mean[bias], math.sqrt(self._state.covariance[bias, bias])
        step = self.raw.step(start, until)
        if (still_s := step.totals.still_s) > step.totals.gyro_s:
            residual = step.totals.still_gyro_turn - still_s * self._state.mean[bias]
            variance = self.raw.gyro.angle_variance_per_s * still_s + 1e-12
            return self._robust(residual, np.eye(len(CALIBRATION))[GYRO_BIAS] * still_s, variance)
        travel = step.totals.replaced_distance + step.totals.replaced_rotation
        if not step.by_wheels or travel < MIN_COMPARED_TRAVEL:
            return None
        difference, jacobian = motion_model.gyro_minus_wheels(step)
        residual = -float(difference + jacobian @ self.mean)
        components = self.noise.replaced_components(step)
        self._note_difference(difference, step.totals.gyro_s, travel)
        if self.odometry_holds_gyro:
            return None
        variance = components.sum() + self.noise.gyro_variance(step) + 1e-12
        total = variance + jacobian @ self._state.marginal(self.block) @ jacobian
        self.noise.learn(components, np.array([residual]), np.array([[total]]), np.eye(3)[2:])
        return self._robust(residual, jacobian, variance)

    def _note_difference(self, difference: float, elapsed_s: float, travel: float) -> None:
        """Only its change counts, since the odometry may have had the gyro's bias taken out."""
        change, self._last_drift = difference - self._last_drift * elapsed_s, difference / elapsed_s
        self._comparisons += 1
        if self._comparisons:
            mismatch = min(change**2 / (2 * travel), 5 * DUPLICATE_VARIANCE)
            weight = 1 / min(self._comparisons, REMEMBERED_COMPARISONS)
            self._mismatch += weight * (mismatch - self._mismatch)

    def _robust(self, residual: float, jacobian: Array, variance: float) -> Innovation:
        """An outlier still pulls a little, so that no first guess is too wrong to be mended."""
        total = variance + jacobian @ self._state.marginal(self.block) @ jacobian
        variance += 4 * residual**2 * (residual**2 > gate(1) * total)
        return Innovation(np.array([residual]), self.block, jacobian[None], np.array([[variance]]))
