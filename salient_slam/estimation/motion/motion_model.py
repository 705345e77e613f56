"""How a raw step moves the robot, given what is known about its wheels."""

import numpy as np

from salient_slam.core.arrays import Array, Pose
from salient_slam.core.geometry import se2
from salient_slam.estimation.motion.dead_reckoning import Step

CALIBRATION = ("distance_scale_error", "heading_bias_rad_per_m", "turn_scale_error")
"""What must be added to the wheels' reading, per unit that they read."""
# Keeps a standing robot's poses from being exact copies of each other.
_LEAST_VARIANCE = 1e-10


def calibration_jacobian(step: Step) -> Array:
    """The true motion is `step.motion + jacobian @ calibration`."""
    if not step.by_wheels:
        return np.zeros((3, 3))
    x, y, turn = step.motion
    return np.array([[x, 0, 0], [y, x * x / 2, 0], [0, x, turn]])


def step_noise(step: Step) -> Array:
    """The covariance of a step. Heading error picked up on the way also shifts its end."""
    x, y, _ = step.motion.tolist()
    along, across, heading = step.variances.tolist()
    swing = [[y * y / 3, -x * y / 3, -y / 2], [-x * y / 3, x * x / 3, x / 2], [-y / 2, x / 2, 1]]
    noise = heading * np.array(swing)
    noise.flat[::4] += along + _LEAST_VARIANCE, across + _LEAST_VARIANCE, _LEAST_VARIANCE
    return np.asarray(noise)


def advance(pose: Pose, calibration: Array, step: Step) -> tuple[Pose, Array, Array]:
    """The pose after a step, its 3x6 Jacobian by pose and calibration, and the noise added."""
    by_calibration = calibration_jacobian(step)
    motion = step.motion + by_calibration @ calibration
    by_pose, by_motion = se2.compose_jacobians(pose, motion)
    jacobian = np.hstack([by_pose, by_motion @ by_calibration])
    return se2.compose(pose, motion), jacobian, by_motion @ step_noise(step) @ by_motion.T


def relative_motion(start: Pose, end: Pose) -> tuple[Pose, Array]:
    """`end` as seen from `start`, and its 3x6 Jacobian by both."""
    motion = se2.between(start, end)
    by_start, by_motion = se2.compose_jacobians(start, motion)
    return motion, np.hstack([-by_motion.T @ by_start, by_motion.T])
