"""Rectification of raw camera images from their calibration."""

import re
from functools import cached_property

import cv2
import numpy as np

from salient_slam.core.arrays import Array, Image
from salient_slam.core.geometry.camera import Camera
from salient_slam.core.geometry.lens import Lens


def is_raw_topic(topic: str) -> bool:
    """No message says whether it is rectified; by ROS convention the topic's name does."""
    return not re.search(r"(^|[/_])(rect|undistort)", topic.lower())


class Rectifier:
    """Takes one camera's raw images to those that its projection matrix describes."""

    def __init__(self, camera: Camera) -> None:
        self._lens = Lens(camera)
        self._camera = camera
        self._changes_nothing = (
            not self._lens.distorts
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
        size = camera.width, camera.height
        return self._lens.maps(camera.rectification, camera.projection[:, :3], size, cv2.CV_16SC2)
