"""Lens distortion: from raw pixels to rays, and back."""

import cv2
import numpy as np

from salient_slam.core.arrays import Array
from salient_slam.core.errors import InputError
from salient_slam.core.geometry.camera import Camera

_FISHEYE_MODELS = ("equidistant", "fisheye")
_PINHOLE_MODELS = ("plumb_bob", "rational_polynomial")
_PINHOLE_COEFFICIENTS = 14
"""The most that OpenCV takes; those a calibration leaves out are zero."""
_CONVERGED = (cv2.TERM_CRITERIA_COUNT | cv2.TERM_CRITERIA_EPS, 60, 0.005)
"""OpenCV's own five rounds leave errors of several pixels in the corners of a wide lens."""


class Lens:
    """The distortion of one camera's raw images."""

    def __init__(self, camera: Camera) -> None:
        model = camera.distortion_model
        if camera.distortion.any() and model not in _PINHOLE_MODELS + _FISHEYE_MODELS:
            raise InputError(
                f"raw images with the distortion model '{model}' cannot be rectified: calibrate "
                "with plumb_bob, rational_polynomial or equidistant, or use the rectified topics"
            )
        if not np.isfinite(camera.matrix).all() or camera.matrix.diagonal().min() <= 0:
            raise InputError(
                "raw images cannot be rectified: their CameraInfo has no focal length in K. "
                "Calibrate the camera with camera_calibration"
            )
        self._matrix = np.array(camera.matrix, float)
        self._is_fisheye = model in _FISHEYE_MODELS
        padded = np.concatenate([camera.distortion, np.zeros(_PINHOLE_COEFFICIENTS)])
        self._coefficients = padded[: 4 if self._is_fisheye else _PINHOLE_COEFFICIENTS]
        self.distorts = self._is_fisheye or bool(camera.distortion.any())

    def maps(
        self, ideal_from_raw: Array, matrix: Array, size: tuple[int, int], map_type: int
    ) -> tuple[Array, Array]:
        """For `cv2.remap`: the raw pixel under each pixel of a turned, ideal camera."""
        module = cv2.fisheye if self._is_fisheye else cv2
        first, second = module.initUndistortRectifyMap(
            self._matrix,
            self._coefficients,
            np.array(ideal_from_raw),
            np.array(matrix),
            size,
            map_type,
        )
        return first, second

    def rays(self, pixels: Array) -> Array:
        """(n, 3) rays with z = 1. Meaningless for pixels beyond the reach of the model."""
        given = np.array(pixels, float).reshape(-1, 1, 2), self._matrix, self._coefficients
        if self._is_fisheye:
            flat = cv2.fisheye.undistortPoints(*given)
        else:
            # OpenCV 5 gave this function's last argument to `undistortPoints`.
            undistort = getattr(cv2, "undistortPointsIter", cv2.undistortPoints)
            flat = undistort(*given, R=np.eye(3), P=np.eye(3), criteria=_CONVERGED)
        return np.column_stack([flat.reshape(-1, 2), np.ones(len(flat))])
