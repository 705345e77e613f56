"""From a camera's motion in space to the base's in the plane, and what that tells of the camera."""

import numpy as np

from salient_slam.core.arrays import Array, Pose, Transform
from salient_slam.core.geometry import se3
from salient_slam.core.geometry.camera import StereoRig
from salient_slam.core.records import CameraEvidence, Mount
from salient_slam.perception.stereo.ego_motion import EgoMotion
from salient_slam.perception.stereo.reprojection import Intrinsics

# The base stays on the floor, except for the body's sway: its rise in m, and for each m of the
# step, and its change of tilt in rad.
RISE_SIGMA_M, RISE_SIGMA_SHARE, TILT_SIGMA = 0.001, 0.01, 0.008
# Roll, pitch, focal error and disparity offset: what the tracker expects, and after how many
# metres it is as unsure again.
FIRST_SIGMAS, MEMORY_M = np.array([0.04, 0.04, 0.02, 0.5]), 2000.0
# Lens distortion and the shutter are not modelled, and the error that they cause in the
# intrinsics does not average out. So one pair of frames tells them no better than this.
LEAST_SIGMAS = np.array([0.0, 0.0, 0.004, 0.1])
# Of a step, for the same reason: along, across and in heading.
STEP_ERROR_SHARES = np.array([0.01, 0.005, 0.003])
# A point repeats its error from frame to frame. With this few, that doubles the variance.
FEW_POINTS = 30


class CameraModel:
    """The tracker's own running estimate of the camera's `NON_PLANAR` errors.

    It is only a linearisation point: each motion carries its evidence on to the filter.
    """

    def __init__(self, is_depth: bool) -> None:
        self.is_depth = is_depth
        self._first_variances = np.square(FIRST_SIGMAS * (1, 1, 1, 1e-6 if is_depth else 1))
        self.errors, self.covariance = np.zeros(4), np.diag(self._first_variances)

    def intrinsics(self, rig: StereoRig) -> Intrinsics:
        return Intrinsics(rig, self.is_depth, *self.errors[2:].tolist())

    def levelled(self, mount: Mount) -> Transform:
        transform = mount.base_from_sensor.copy()
        transform[:3, :3] = se3.tilt(*self.errors[:2].tolist()) @ transform[:3, :3]
        return transform

    def reduce(self, mount: Mount, ego: EgoMotion) -> tuple[Pose, Array, CameraEvidence]:
        """The planar step, its covariance given the camera's errors, and the evidence on those."""
        assumed = np.array(
            [*self.errors[:2], ego.camera.focal_error, ego.camera.disparity_offset_px]
        )
        motion, jacobian = base_motion(self.levelled(mount), ego.after_from_before)
        # The unknowns: a twist, then roll, pitch, focal error and disparity offset.
        order = [0, 1, 2, 3, 4, 5, 8, 9]
        information, gradient = np.diag([1e-6] * 6 + [0.0] * 4), np.zeros(10)
        information[np.ix_(order, order)] += ego.information
        gradient[order] = ego.gradient
        jacobian = np.pad(jacobian, ((0, 0), (0, 2)))
        rise = RISE_SIGMA_M + RISE_SIGMA_SHARE * np.hypot(*motion[:2])
        variances = np.square([rise, TILT_SIGMA, TILT_SIGMA])
        expected = np.einsum("ij,jk,ik->i", jacobian[3:, 6:], self.covariance, jacobian[3:, 6:])
        weights = 1 / (variances * (1 + (motion[3:] ** 2 / (variances + expected)).sum() / 4))
        information += jacobian[3:].T * weights @ jacobian[3:]
        gradient -= jacobian[3:].T * weights @ motion[3:]

        twist_covariance = np.linalg.inv(information[:6, :6])
        twist, twist_by_errors = (
            twist_covariance @ gradient[:6],
            -twist_covariance @ information[:6, 6:],
        )
        by_twist = jacobian[:3, :6]
        step = motion[:3] + by_twist @ twist
        floor = STEP_ERROR_SHARES * (np.hypot(*step[:2]), np.hypot(*step[:2]), step[2])
        inflation = 1 + FEW_POINTS / ego.inliers.sum()
        covariance = inflation * by_twist @ twist_covariance @ by_twist.T + np.diag(floor**2)
        root, residual = _whitened(
            information[6:, 6:] + information[6:, :6] @ twist_by_errors,
            gradient[6:] - information[6:, :6] @ twist,
        )
        by_errors = jacobian[:3, 6:] + by_twist @ twist_by_errors
        evidence = CameraEvidence(assumed, by_errors, root, residual)
        self._learn(evidence, float(np.linalg.norm(step)))
        return step, covariance, evidence

    def _learn(self, evidence: CameraEvidence, moved: float) -> None:
        root = evidence.root_information
        innovation = evidence.residual - root @ (self.errors - evidence.assumed)
        covariance = root @ self.covariance @ root.T + np.eye(4)
        covariance *= max(innovation @ np.linalg.solve(covariance, innovation) / 4, 1)
        gain = np.linalg.solve(covariance, root @ self.covariance).T
        self.errors = self.errors + gain @ innovation
        self.covariance = self.covariance - gain @ root @ self.covariance
        self.covariance += np.diag(self._first_variances * moved / MEMORY_M)


def base_motion(base_from_camera: Transform, after_from_before: Transform) -> tuple[Array, Array]:
    """x, y and heading, then the rise and the x and y of the new vertical.

    Also their 6x8 Jacobian by a twist of the camera's motion, and the mount's roll and pitch.
    """
    base_from_after = base_from_camera @ se3.inverse(after_from_before)
    step = base_from_after @ se3.inverse(base_from_camera)
    shift, forward, up = step[:3, 3], step[:3, 0], step[:3, 2]
    # Each column is first a twist that is applied to `step` from the left.
    tilts = np.vstack([_cross(base_from_camera[:3, 3]), np.eye(3)])[:, :2]
    twists = np.hstack([-_adjoint(base_from_after), tilts - _adjoint(step) @ tilts])
    shifts, turns = twists[:3] - _cross(shift) @ twists[3:], twists[3:]
    heading = np.array([-forward[1], forward[0], 0]) / (forward[:2] @ forward[:2])
    jacobian = np.vstack(
        [shifts[:2], -heading @ _cross(forward) @ turns, shifts[2], -(_cross(up) @ turns)[:2]]
    )
    return np.array([*se3.to_planar(step), shift[2], *up[:2]]), jacobian


def _whitened(information: Array, gradient: Array) -> tuple[Array, Array]:
    """A Gaussian likelihood as four measurements of unit variance, widened by `LEAST_SIGMAS`."""
    scales = FIRST_SIGMAS
    values, vectors = np.linalg.eigh(scales[:, None] * information * scales)
    roots = np.sqrt(np.maximum(values, 1e-9))
    root, residual = roots[:, None] * vectors.T / scales, vectors.T @ (scales * gradient) / roots
    residual[values < 1e-6] = 0
    lower = np.linalg.cholesky(np.eye(4) + root * LEAST_SIGMAS**2 @ root.T)
    both = np.linalg.solve(lower, np.column_stack([root, residual]))
    return both[:, :4], both[:, 4]


def _cross(vector: Array) -> Array:
    x, y, z = vector.tolist()
    return np.array([[0, -z, y], [z, 0, -x], [-y, x, 0]])


def _adjoint(transform: Transform) -> Array:
    adjoint = np.zeros((6, 6))
    adjoint[:3, :3] = adjoint[3:, 3:] = transform[:3, :3]
    adjoint[:3, 3:] = _cross(transform[:3, 3]) @ transform[:3, :3]
    return adjoint
