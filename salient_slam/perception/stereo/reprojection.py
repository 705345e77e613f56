"""The reprojection error of stereo points that were tracked from one frame to the next."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from salient_slam.core.arrays import Array
from salient_slam.core.geometry.camera import StereoRig


@dataclass(frozen=True, eq=False)
class Tracks:
    """Points as (..., n, 3) column, row and disparity in two frames."""

    before: Array
    after: Array
    sigmas: Array

    def __getitem__(self, chosen: Array) -> "Tracks":
        return Tracks(self.before[chosen], self.after[chosen], self.sigmas[chosen])


@dataclass(frozen=True)
class Intrinsics:
    """A rig as described, and what is thought to be wrong with that."""

    rig: StereoRig
    is_depth: bool = False
    """A depth camera's ranges do not depend on its focal length; a stereo pair's do."""
    focal_error: float = 0.0
    disparity_offset_px: float = 0.0

    @property
    def scales(self) -> Array:
        """From a ray and its inverse depth to column, row and disparity."""
        rig, scale = self.rig, 1 + self.focal_error
        per_inverse_m = rig.fx * rig.baseline_m * (1 if self.is_depth else scale)
        return np.array([rig.fx * scale, rig.fy * scale, per_inverse_m])

    @property
    def origin(self) -> Array:
        return np.array([self.rig.cx, self.rig.cy, -self.disparity_offset_px])

    def rays(self, pixels: Array) -> Array:
        """(..., 4) homogeneous points, so that those at infinity can steady the rotation."""
        rays = np.ones((*pixels.shape[:-1], 4))
        rays[..., [0, 1, 3]] = (pixels - self.origin) / self.scales
        return rays


def residuals(camera: Intrinsics, tracks: Tracks, motions: Array) -> Array:
    """(motions, n, 3) in sigmas, for a stack of `after_from_before`."""
    moved = camera.rays(tracks.before) @ motions.transpose(0, 2, 1)
    flat = moved[..., [0, 1, 3]] / np.maximum(moved[..., 2:3], 1e-3)
    return np.asarray((tracks.after - camera.origin - flat * camera.scales) / tracks.sigmas)


def linearise(camera: Intrinsics, tracks: Tracks, motions: Array) -> tuple[Array, Array]:
    """The residuals, and the prediction's Jacobian by a twist, focal error and disparity offset."""
    scales, rays = camera.scales, camera.rays(tracks.before)
    moved = rays @ motions.transpose(0, 2, 1)
    depth_ratio = np.maximum(moved[..., 2], 1e-3)
    flat = moved[..., [0, 1, 3]] / depth_ratio[..., None]
    x, y, w = flat.transpose(2, 0, 1)
    tx, ty, tz = motions[:, :3, 3].T[..., None]
    zero, per_offset = np.zeros_like(x), 1 / (depth_ratio * scales[2])
    # The part of each moved point that does not shrink as the focal length grows.
    held_w = rays[..., 3] * camera.is_depth
    hx, hy, hz = motions[:, :3, 2].T[..., None] + np.array([tx, ty, tz]) * held_w
    per_focal = 1 / (depth_ratio * (1 + camera.focal_error))
    focal = np.array([hx - x * hz, hy - y * hz, -w * hz]) * per_focal
    focal += flat.transpose(2, 0, 1) / (1 + camera.focal_error)
    jacobian = np.array(
        [
            [w, zero, -x * w, -x * y, 1 + x * x, -y, focal[0], (tx - x * tz) * per_offset],
            [zero, w, -y * w, -1 - y * y, x * y, x, focal[1], (ty - y * tz) * per_offset],
            [
                *(zero, zero, -w * w, -y * w, x * w, zero),
                *(focal[2], (1 - w * tz - depth_ratio) * per_offset),
            ],
        ]
    ).transpose(2, 3, 0, 1)
    errors = (tracks.after - camera.origin - flat * scales) / tracks.sigmas
    return errors, jacobian * (scales / tracks.sigmas)[..., None]


def perturbed(motions: Array, steps: Array) -> Array:
    """Each motion, followed by a small translation and rotation vector."""
    increments = np.tile(np.eye(4), (len(motions), 1, 1))
    increments[:, :3, :3] = Rotation.from_rotvec(steps[:, 3:]).as_matrix()
    increments[:, :3, 3] = steps[:, :3]
    return np.asarray(increments @ motions)
