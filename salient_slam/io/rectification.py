"""Rectification of raw camera images from their calibration."""

import re
from functools import cached_property

import cv2
import numpy as np

from salient_slam.core.arrays import Array, Image
from salient_slam.core.camera import Camera
from salient_slam.core.errors import InputError

_FISHEYE_MODELS = ("equidistant", "fisheye")
_PINHOLE_MODELS = ("plumb_bob", "rational_polynomial")
_PINHOLE_COEFFICIENTS = 14
"""The most that OpenCV takes; those a calibration leaves out are zero."""


def is_raw_topic(topic: str) -> bool:
    """No message says whether it is rectified; by ROS convention the topic's name does."""
    return not re.search(r"(^|[/_])rect", topic.lower())


class Rectifier:
    """Takes one camera's raw images to those that its projection matrix describes."""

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
        self._camera = camera
        self._changes_nothing = (
            model not in _FISHEYE_MODELS
            and not camera.distortion.any()
            and np.allclose(camera.rectification, np.eye(3))
            and np.allclose(camera.matrix, camera.projection[:, :3])
        )

    def __call__(self, raw: Image) -> Image:
        if self._changes_nothing:
            return raw
        # A black rim would have corners and entropy that belong to no part of the world.
        return cv2.remap(raw, *self._maps, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)

    @cached_property
    def _maps(self) -> tuple[Array, Array]:
        camera = self._camera
        fisheye = camera.distortion_model in _FISHEYE_MODELS
        build = cv2.fisheye.initUndistortRectifyMap if fisheye else cv2.initUndistortRectifyMap
        padded = np.concatenate([camera.distortion, np.zeros(_PINHOLE_COEFFICIENTS)])
        return build(
            camera.matrix,
            padded[: 4 if fisheye else _PINHOLE_COEFFICIENTS],
            camera.rectification,
            np.array(camera.projection[:, :3]),
            (camera.width, camera.height),
            cv2.CV_16SC2,
        )
