"""The rigid motion of a stereo camera, from points that it saw before and after."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from salient_slam.core.arrays import Array, Transform
from salient_slam.core.camera import StereoRig

MIN_INLIERS = 12
HYPOTHESES = 40
SAMPLE_SIZE = 4
INLIER_SIGMAS = 3.5


@dataclass(frozen=True, eq=False)
class EgoMotion:
    after_from_before: Transform
    covariance: Array
    """6x6, of a small translation and rotation applied in the later camera's frame."""
    inliers: Array


def solve_ego_motion(
    rig: StereoRig, before: Array, after: Array, sigmas: Array, guess: Transform
) -> EgoMotion | None:
    """RANSAC, then least squares, on (n, 3) column, row and disparity with the given sigmas.

    Points are kept as rays with an inverse depth, so those at infinity steady the rotation.
    """
    if len(before) < MIN_INLIERS:
        return None
    rays = np.column_stack(
        [
            (before[:, :2] - (rig.cx, rig.cy)) / (rig.fx, rig.fy),
            np.ones(len(before)),
            before[:, 2] / (rig.fx * rig.baseline_m),
        ]
    )
    random = np.random.default_rng(0)
    samples = random.random((HYPOTHESES, len(rays))).argpartition(SAMPLE_SIZE)[:, :SAMPLE_SIZE]
    motions = np.tile(guess, (HYPOTHESES, 1, 1))
    for _ in range(3):
        motions = _improve(rig, motions, rays[samples], after[samples], sigmas[samples])[0]
    misfits = _misfits(rig, motions, rays[None], after, sigmas)
    motion = motions[[np.minimum(misfits, INLIER_SIGMAS**2).sum(axis=1).argmin()]]

    for _ in range(4):
        misfit = _misfits(rig, motion, rays[None], after, sigmas)[0]
        inliers = misfit < INLIER_SIGMAS**2
        if inliers.sum() < MIN_INLIERS:
            return None
        robust = sigmas[inliers] * np.sqrt(1 + misfit[inliers, None] / 4)  # Cauchy weights
        motion, information = _improve(
            rig, motion, rays[None, inliers], after[None, inliers], robust[None]
        )
    return EgoMotion(motion[0], np.linalg.inv(information[0]), inliers)


def _project(rig: StereoRig, motions: Array, rays: Array) -> tuple[Array, Array]:
    """Where the rays appear after each motion, and their x, y and inverse depth there."""
    moved = rays @ motions.transpose(0, 2, 1)
    flat = moved[..., [0, 1, 3]] / np.maximum(moved[..., 2:3], 1e-3)
    return flat * _scales(rig) + (rig.cx, rig.cy, 0), flat


def _scales(rig: StereoRig) -> Array:
    return np.array([rig.fx, rig.fy, rig.fx * rig.baseline_m])


def _misfits(rig: StereoRig, motions: Array, rays: Array, after: Array, sigmas: Array) -> Array:
    return np.asarray((((after - _project(rig, motions, rays)[0]) / sigmas) ** 2).sum(axis=-1))


def _improve(
    rig: StereoRig, motions: Array, rays: Array, after: Array, sigmas: Array
) -> tuple[Array, Array]:
    """One Gauss-Newton step for each of a stack of motions, and its information matrix."""
    predicted, flat = _project(rig, motions, rays)
    x, y, w = np.moveaxis(flat, -1, 0)
    zero = np.zeros_like(x)
    jacobian = np.array(
        [
            [w, zero, -x * w, -x * y, 1 + x * x, -y],
            [zero, w, -y * w, -1 - y * y, x * y, x],
            [zero, zero, -w * w, -y * w, x * w, zero],
        ]
    ).transpose(2, 3, 0, 1)
    jacobian = (jacobian * (_scales(rig) / sigmas)[..., None]).reshape(len(motions), -1, 6)
    residuals = ((after - predicted) / sigmas).reshape(len(motions), -1, 1)
    transposed = jacobian.transpose(0, 2, 1)
    information = transposed @ jacobian
    information += (1e-9 * information.max(axis=(1, 2), keepdims=True) + 1e-6) * np.eye(6)
    steps = np.linalg.solve(information, transposed @ residuals)[..., 0]
    nudges = np.tile(np.eye(4), (len(motions), 1, 1))
    nudges[:, :3, :3] = Rotation.from_rotvec(steps[:, 3:]).as_matrix()
    nudges[:, :3, 3] = steps[:, :3]
    return nudges @ motions, information
