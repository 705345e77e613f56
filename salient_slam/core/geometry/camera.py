"""Camera calibration, as sensor_msgs/CameraInfo defines it."""

from dataclasses import dataclass

import numpy as np

from salient_slam.core.arrays import Array
from salient_slam.core.errors import InputError

DEPTH_DISPARITY_PX_M = 50.0
"""The disparity at 1 m of the pair that a depth camera is treated as, whatever its image size."""
DEPTH_SIGMA_PX = 0.15
"""Its noise. In range that is 3 mm times the square of the range in metres."""


@dataclass(frozen=True, eq=False)
class Camera:
    """One camera's calibration. `matrix` and `distortion` describe its raw images."""

    width: int
    height: int
    matrix: Array
    """3x3, K."""
    distortion: Array
    distortion_model: str
    rectification: Array
    """3x3, R: turns raw rays into rectified ones."""
    projection: Array
    """3x4, P: describes its rectified images."""

    @classmethod
    def pinhole(cls, width: int, height: int, focal_px: float, baseline_m: float = 0) -> "Camera":
        """An ideal camera; with a baseline, the right one of a stereo pair."""
        matrix = np.array(
            [[focal_px, 0, (width - 1) / 2], [0, focal_px, (height - 1) / 2], [0, 0, 1]]
        )
        projection = np.column_stack([matrix, [-focal_px * baseline_m, 0, 0]])
        return cls(width, height, matrix, np.zeros(5), "plumb_bob", np.eye(3), projection)


@dataclass(frozen=True)
class StereoRig:
    """The geometry of a rectified pair, in the left camera's optical frame."""

    width: int
    height: int
    fx: float
    fy: float
    cx: float
    cy: float
    baseline_m: float
    disparity_at_infinity_px: float = 0.0
    """Not zero when the two principal points differ."""

    @classmethod
    def from_cameras(cls, left: Camera, right: Camera) -> "StereoRig":
        """Read the rig from both projections, or say why they cannot give depth."""
        for side, camera in (("left", left), ("right", right)):
            if not np.isfinite(camera.projection).all() or camera.projection.diagonal().min() <= 0:
                raise InputError(
                    f"the {side} stereo camera is not calibrated: its CameraInfo has no focal "
                    "length in P. Calibrate the pair with camera_calibration"
                )
        (fx, _, cx, left_shift), (_, fy, cy, _) = left.projection[:2].tolist()
        right_fx, _, right_cx, right_shift = right.projection[0].tolist()
        baseline_m = left_shift / fx - right_shift / right_fx
        if baseline_m == 0:
            raise InputError(
                "the stereo baseline is zero: P[3] of the right CameraInfo must be "
                "-fx * baseline. Calibrate the cameras as a pair with camera_calibration"
            )
        if baseline_m < 0:
            raise InputError(
                f"the stereo baseline is negative ({baseline_m:.3f} m): left and right are "
                "swapped, or P[3] of the right CameraInfo has the wrong sign"
            )
        return cls(left.width, left.height, fx, fy, cx, cy, baseline_m, cx - right_cx)

    @classmethod
    def for_depth(cls, camera: Camera) -> "StereoRig":
        """For depth in this camera's rectified pixels. The baseline is nominal."""
        if not np.isfinite(camera.projection).all() or camera.projection.diagonal().min() <= 0:
            raise InputError(
                "the depth camera is not calibrated: a CameraInfo of it has no focal length in P. "
                "Calibrate it with camera_calibration"
            )
        (fx, _, cx, _), (_, fy, cy, _) = camera.projection[:2].tolist()
        return cls(camera.width, camera.height, fx, fy, cx, cy, DEPTH_DISPARITY_PX_M / fx)

    @property
    def matrix(self) -> Array:
        """3x3, of the left camera."""
        return np.array([[self.fx, 0, self.cx], [0, self.fy, self.cy], [0, 0, 1]])

    def triangulate(self, pixels: Array, disparities: Array) -> Array:
        """(n, 3) points from left pixels and their disparities (zero at infinity)."""
        depth = self.fx * self.baseline_m / disparities
        normalised = (pixels - (self.cx, self.cy)) / (self.fx, self.fy)
        return np.column_stack([normalised * depth[:, None], depth])

    def project(self, points: Array) -> Array:
        """(n, 3) left column, row and disparity of points in front of the camera."""
        x, y, z = points.T
        columns, rows = self.fx * x / z + self.cx, self.fy * y / z + self.cy
        return np.column_stack([columns, rows, self.fx * self.baseline_m / z])
