"""How a raw step moves the robot, given what is known about its wheels and its gyro."""

import numpy as np

from salient_slam.core.arrays import Array, Pose
from salient_slam.core.geometry import se2
from salient_slam.estimation.motion.dead_reckoning import Step

WHEEL_CALIBRATION = (
    "distance_scale_error",
    "heading_bias_rad_per_m",
    "turn_scale_error",
    "sideways_scale_error",  # Mecanum rollers slip more sideways than ahead.
    "sideways_m_per_rad",  # A skid-steer base turns about a point ahead of or behind its origin.
)
"""What must be added to the wheels' reading, per unit that they read."""
GYRO_CALIBRATION = ("gyro_bias_rad_s", "gyro_scale_error", "gyro_stamps_late_s")
CALIBRATION = WHEEL_CALIBRATION + GYRO_CALIBRATION
SCALE, VEER, TURN_SCALE, SIDEWAYS_SCALE, SKID, GYRO_BIAS, GYRO_SCALE, GYRO_LATE = range(8)
# Keeps a standing robot's poses from being exact copies of each other.
_LEAST_VARIANCE = 1e-10


def linear_model(step: Step) -> tuple[Pose, Array]:
    """The true motion is `motion + jacobian @ calibration`."""
    (x, y, turn), totals = step.motion.tolist(), step.totals
    jacobian = np.zeros((3, len(CALIBRATION)))
    if step.by_wheels:
        sideways = y - x * turn / 2
        jacobian[:, :GYRO_BIAS] = [
            [x, 0, 0, 0, 0],
            [y, 0, 0, sideways, turn],
            [0, x - totals.replaced_ahead, turn - totals.replaced_turn, 0, 0],
        ]
    jacobian[2, GYRO_BIAS:] = -totals.gyro_s, totals.gyro_turn, totals.gyro_rate_change
    # A turn that is spread over the step swings its end by half as much.
    swing = np.array([-y / 2, x / 2, 1])
    jacobian[:2] += swing[:2, None] * jacobian[2]
    return step.motion + swing * (totals.gyro_turn - totals.replaced_turn), jacobian


def gyro_minus_wheels(step: Step) -> tuple[float, Array]:
    """Over the readings that both cover, `difference + jacobian @ calibration` should be zero."""
    totals = step.totals
    jacobian = np.zeros(len(CALIBRATION))
    jacobian[[VEER, TURN_SCALE]] = -totals.replaced_ahead, -totals.replaced_turn
    jacobian[GYRO_BIAS:] = -totals.gyro_s, totals.gyro_turn, totals.gyro_rate_change
    return totals.gyro_turn - totals.replaced_turn, jacobian


def step_noise(motion: Pose, variances: Array) -> Array:
    """The covariance of a step. Heading error picked up on the way also shifts its end."""
    x, y, _ = motion.tolist()
    along, across, heading = variances.tolist()
    swing = [[y * y / 3, -x * y / 3, -y / 2], [-x * y / 3, x * x / 3, x / 2], [-y / 2, x / 2, 1]]
    noise = heading * np.array(swing)
    noise.flat[::4] += along + _LEAST_VARIANCE, across + _LEAST_VARIANCE, _LEAST_VARIANCE
    return np.asarray(noise)


def advance(
    pose: Pose, calibration: Array, step: Step, variances: Array
) -> tuple[Pose, Array, Array]:
    """The pose after a step, its Jacobian by pose and calibration, and the noise added."""
    motion, by_calibration = linear_model(step)
    motion = motion + by_calibration @ calibration
    by_pose, by_motion = se2.compose_jacobians(pose, motion)
    jacobian = np.hstack([by_pose, by_motion @ by_calibration])
    noise = by_motion @ step_noise(motion, variances) @ by_motion.T
    return se2.compose(pose, motion), jacobian, noise


def relative_motion(start: Pose, end: Pose) -> tuple[Pose, Array]:
    """`end` as seen from `start`, and its 3x6 Jacobian by both."""
    motion = se2.between(start, end)
    by_start, by_motion = se2.compose_jacobians(start, motion)
    return motion, np.hstack([-by_motion.T @ by_start, by_motion.T])
