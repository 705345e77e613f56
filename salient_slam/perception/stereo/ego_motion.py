"""The rigid motion of a stereo camera, from points that it saw before and after."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from salient_slam.core.arrays import Array, Transform
from salient_slam.core.geometry.camera import StereoRig

MIN_INLIERS = 12
HYPOTHESES = 40
SAMPLE_SIZE = 4
INLIER_SIGMAS = 4.5
# Wider inlier gates, in sigmas, for the first iterations, to allow for the error of the guess.
FIRST_GATES = (25.0, 10.0)
# RANSAC is skipped from this inlier share on. A guess from the wheels needs far less, as the
# outliers may well lie on somebody walking by.
MIN_INLIER_SHARE, MIN_INLIER_SHARE_WITH_WHEELS = 0.8, 0.25
MAX_STEPS, SETTLED_SIGMAS = 5, 0.7
# Errors of neighbouring tracks are correlated, so least squares understates sigma by about this.
SIGMA_INFLATION = 1.5


@dataclass(frozen=True)
class DisparityBias:
    """What must be added to measured disparities, in pixels.

    A rig that has flexed by a twentieth of a degree since calibration is off by most of a pixel,
    which is a tenth of the range of far points. Motion shows it: near and far points then
    disagree about the distance driven.
    """

    mean: float = 0.0
    variance: float = 0.5**2

    @property
    def significant(self) -> float:
        """The mean, shrunk towards zero; exactly zero within three sigmas of it."""
        return self.mean * max(0, 1 - 9 * self.variance / (self.mean**2 + 1e-12))


@dataclass(frozen=True, eq=False)
class EgoMotion:
    after_from_before: Transform
    covariance: Array
    """6x6, of a small translation and rotation applied in the later camera's frame."""
    bias: DisparityBias
    inliers: Array


@dataclass(frozen=True, eq=False)
class Tracks:
    """Points as (..., n, 3) column, row and disparity in two frames."""

    before: Array
    after: Array
    sigmas: Array

    def __getitem__(self, chosen: Array) -> "Tracks":
        return Tracks(self.before[chosen], self.after[chosen], self.sigmas[chosen])


def solve_ego_motion(
    rig: StereoRig,
    tracks: Tracks,
    guess: Transform,
    prior: DisparityBias,
    is_wheel_guess: bool = False,
) -> EgoMotion | None:
    """Robust least squares from the guess or, unless that suits enough points, from RANSAC.

    None if too few points agree.
    """
    if len(tracks.before) < MIN_INLIERS:
        return None
    ego = _refined(rig, tracks, guess[None], prior, FIRST_GATES)
    enough = MIN_INLIER_SHARE_WITH_WHEELS if is_wheel_guess else MIN_INLIER_SHARE
    if ego is not None and ego.inliers.mean() >= enough:
        return ego
    return _refined(rig, tracks, _ransac(rig, tracks, guess, prior.mean), prior)


def linearise(rig: StereoRig, tracks: Tracks, motions: Array, bias: float) -> tuple[Array, Array]:
    """Residuals in sigmas for a stack of motions, and their Jacobian by a twist and the bias.

    Points are rays with an inverse depth, so those at infinity steady the rotation.
    """
    scales = np.array([rig.fx, rig.fy, rig.fx * rig.baseline_m])
    origin = np.array([rig.cx, rig.cy, -bias])
    rays = np.ones((*tracks.before.shape[:-1], 4))
    rays[..., [0, 1, 3]] = (tracks.before - origin) / scales
    moved = rays @ motions.transpose(0, 2, 1)
    depth_ratio = np.maximum(moved[..., 2], 1e-3)
    flat = moved[..., [0, 1, 3]] / depth_ratio[..., None]
    x, y, w = flat.transpose(2, 0, 1)
    tx, ty, tz = motions[:, :3, 3].T[..., None]
    zero, per_bias = np.zeros_like(x), 1 / (depth_ratio * scales[2])
    jacobian = np.array(
        [
            [w, zero, -x * w, -x * y, 1 + x * x, -y, (tx - x * tz) * per_bias],
            [zero, w, -y * w, -1 - y * y, x * y, x, (ty - y * tz) * per_bias],
            [zero, zero, -w * w, -y * w, x * w, zero, (1 - w * tz - depth_ratio) * per_bias],
        ]
    ).transpose(2, 3, 0, 1)
    residuals = (tracks.after - origin - flat * scales) / tracks.sigmas
    return residuals, jacobian * (scales / tracks.sigmas)[..., None]


def perturbed(motions: Array, steps: Array) -> Array:
    """Each motion, followed by a small translation and rotation vector."""
    increments = np.tile(np.eye(4), (len(motions), 1, 1))
    increments[:, :3, :3] = Rotation.from_rotvec(steps[:, 3:]).as_matrix()
    increments[:, :3, 3] = steps[:, :3]
    return np.asarray(increments @ motions)


def _refined(
    rig: StereoRig, tracks: Tracks, motion: Array, prior: DisparityBias, gates: Sequence[float] = ()
) -> EgoMotion | None:
    """`motion` is a stack of one. `gates` are the first iterations' inlier gates, in sigmas."""
    bias = prior.mean
    for gate in (*gates, *[INLIER_SIGMAS] * MAX_STEPS):
        residuals, jacobian = linearise(rig, tracks, motion, bias)
        squared_errors = (residuals[0] ** 2).sum(axis=1)
        inliers = squared_errors < gate**2
        if inliers.sum() < MIN_INLIERS:
            return None
        weights = inliers / np.sqrt(1 + squared_errors / 4) / SIGMA_INFLATION  # Cauchy
        rows = (jacobian[0] * weights[:, None, None]).reshape(-1, 7)
        information = rows.T @ rows + np.diag([*[1e-6] * 6, 1 / prior.variance])
        gradient = rows.T @ (residuals[0] * weights[:, None]).ravel()
        gradient[6] += (prior.mean - bias) / prior.variance
        covariance = np.linalg.inv(information)
        step = covariance @ gradient
        motion, bias = perturbed(motion, step[None, :6]), bias + float(step[6])
        if gate == INLIER_SIGMAS and step @ gradient < SETTLED_SIGMAS**2:
            break
    return EgoMotion(motion[0], covariance[:6, :6], DisparityBias(bias, covariance[6, 6]), inliers)


def _ransac(rig: StereoRig, tracks: Tracks, guess: Transform, bias: float) -> Array:
    """RANSAC: the sampled motion with the least truncated squared error, as a stack of one."""
    lots = np.random.default_rng(0).random((HYPOTHESES, len(tracks.before)))
    samples = tracks[lots.argsort()[:, :SAMPLE_SIZE]]
    motions = np.tile(guess, (HYPOTHESES, 1, 1))
    for _ in range(3):
        residuals, jacobian = linearise(rig, samples, motions, bias)
        columns = jacobian[..., :6].reshape(HYPOTHESES, -1, 6).transpose(0, 2, 1)
        information = columns @ columns.transpose(0, 2, 1)
        information += (1e-9 * information.max(axis=(1, 2), keepdims=True) + 1e-6) * np.eye(6)
        steps = np.linalg.solve(information, columns @ residuals.reshape(HYPOTHESES, -1, 1))
        motions = perturbed(motions, steps[..., 0])
    squared_errors = (linearise(rig, tracks, motions, bias)[0] ** 2).sum(axis=2)
    return np.asarray(motions[[np.minimum(squared_errors, INLIER_SIGMAS**2).sum(axis=1).argmin()]])
