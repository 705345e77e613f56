"""A camera driver without its ROS side: settings in, calibrated images out."""

from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from salient_slam.core.arrays import Image
from salient_slam.core.capture import CaptureSettings, StereoCameraSettings
from salient_slam.core.errors import SettingsError
from salient_slam.core.geometry.camera import Camera
from salient_slam.io.cameras.calibration_file import read_calibration
from salient_slam.io.cameras.capture import Capture, Shot
from salient_slam.io.cameras.rectification import Rectifier
from salient_slam.io.cameras.video_sources import open_source


@dataclass(frozen=True, eq=False)
class CameraImage:
    """One camera's raw image, with its calibration and rectifier."""

    raw: Image
    camera: Camera
    rectify: Rectifier | None
    """None without a calibration that fits. The camera's matrices are then zero, as ROS asks."""


class CameraDriver:
    """One camera, or a pair if the settings are a pair's. `section` names them in messages."""

    def __init__(self, section: str, settings: CaptureSettings) -> None:
        if not settings.source:
            raise SettingsError(f"{section}.source is empty. Give a device such as /dev/video0")
        names, self._count, max_skew_s = [settings.source], 1, 0.0
        if isinstance(settings, StereoCameraSettings):
            names += filter(None, [settings.right_source])
            self._count, max_skew_s = 2, settings.max_skew_s
        self._cameras: list[Camera] = []
        self._calibration_fault = (
            "there is none, so only raw images are published. Calibrate with camera_calibration, "
            f"and set {section}.calibration"
        )
        width, height = settings.width, settings.height
        if settings.calibration:
            self._cameras = read_calibration(Path(settings.calibration).expanduser(), self._count)
            self._calibration_fault = ""
            width, height = width or self._cameras[0].width, height or self._cameras[0].height
        self._rectifiers = [Rectifier(camera) for camera in self._cameras]
        size = width * self._count // len(names), height
        opener = partial(open_source, settings=settings, size=size)
        self.capture = Capture(names, opener, settings.rate_hz, settings.loop, max_skew_s)

    def views(self, shot: Shot) -> list[CameraImage]:
        """Left first."""
        images = list(shot.images)
        is_side_by_side = len(images) < self._count
        if is_side_by_side:
            half = images[0].shape[1] // 2
            images = [images[0][:, :half], images[0][:, half : 2 * half]]
        if self._cameras:
            self._calibration_fault = _size_fault(images, self._cameras, is_side_by_side)
        if self._calibration_fault:
            return [CameraImage(image, _uncalibrated(image), None) for image in images]
        return list(map(CameraImage, images, self._cameras, self._rectifiers))

    def problems(self) -> dict[str, str]:
        problems = {"camera": self.capture.problem(), "calibration": self._calibration_fault}
        return {where: text for where, text in problems.items() if text}


def _size_fault(images: list[Image], cameras: list[Camera], is_side_by_side: bool) -> str:
    for image, camera in zip(images, cameras, strict=True):
        height, width = image.shape[:2]
        if (width, height) != (camera.width, camera.height):
            return (
                f"it is for {camera.width}x{camera.height}, but the images are {width}x{height}. "
                "Calibrate at the size that the camera runs at"
                + (", or set right_source if they are not side by side" if is_side_by_side else "")
            )
    return ""


def _uncalibrated(image: Image) -> Camera:
    camera = Camera.pinhole(image.shape[1], image.shape[0], 0.0)
    return replace(camera, matrix=np.zeros((3, 3)), projection=np.zeros((3, 4)))
