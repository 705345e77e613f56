"""Where a camera driver's frames come from: V4L2, GStreamer, a video file or an image folder."""

import re
import time
from pathlib import Path
from typing import Protocol

import cv2
import numpy as np

from salient_slam.core.arrays import Image
from salient_slam.core.capture import CaptureSettings
from salient_slam.core.errors import InputError

IMAGE_SUFFIXES = (".jpg", ".jpeg", ".png", ".tif", ".tiff", ".webp", ".bmp", ".pgm", ".ppm")
MAX_FILE_RATE_HZ = 240.0
"""A file that claims more frames per second does not know its rate."""
MAX_DRIVER_DELAY_S = 60.0
"""A V4L2 time further back than this is on some other clock."""


class SourceEndedError(InputError):
    """A file or a folder has no more frames."""


class Source(Protocol):
    """Its methods raise InputError once it is gone."""

    period_s: float
    """Between the frames of a recording; 0 for a camera, which sets its own pace."""

    def grab(self) -> float:
        """Move on to the next frame, undecoded. Returns its `time.monotonic` of capture."""

    def retrieve(self) -> Image:
        """The grabbed frame, grey or BGR."""

    def release(self) -> None: ...


def is_present(name: str) -> bool:
    try:
        return _is_pipeline(name) or Path(name).expanduser().exists()
    except (OSError, RuntimeError):  # A folder that may not be entered, or an unknown ~user.
        return False


def open_source(name: str, settings: CaptureSettings, size: tuple[int, int]) -> Source:
    """A V4L2 device is asked for frames of `size`, unless that is zero."""
    if _is_pipeline(name):
        return _open_pipeline(name)
    _check_present(name)
    path = Path(name).expanduser()
    if path.is_dir():
        return _Folder(path, 1 / settings.rate_hz)
    if path.is_char_device():
        return _open_device(path, settings.pixel_format, size)
    video = _Video(str(path), cv2.CAP_ANY, "it is damaged, or no video that this OpenCV reads")
    rate_hz = video.capture.get(cv2.CAP_PROP_FPS)
    video.period_s = 1 / (rate_hz if 0 < rate_hz <= MAX_FILE_RATE_HZ else settings.rate_hz)
    return video


def capture_time(driver_ms: float, now: float) -> float:
    """V4L2 stamps each buffer on the monotonic clock, so time spent in its queue is known."""
    driver_s = driver_ms / 1000
    return driver_s if driver_s and 0 <= now - driver_s < MAX_DRIVER_DELAY_S else now


class _Video:
    def __init__(self, name: str, backend: int, advice: str) -> None:
        self._name, self._backend, self.period_s = name, backend, 0.0
        self.capture = cv2.VideoCapture(name, backend)
        if not self.capture.isOpened():
            raise InputError(f"cannot open {name}: {advice}")

    def grab(self) -> float:
        _check_present(self._name)
        if not self.capture.grab():
            if self.period_s:
                raise SourceEndedError(f"{self._name} has ended")
            raise InputError(f"{self._name} gives no frames. Check its cable and its power")
        driver_ms = self.capture.get(cv2.CAP_PROP_POS_MSEC) if self._backend == cv2.CAP_V4L2 else 0
        return capture_time(driver_ms, time.monotonic())

    def retrieve(self) -> Image:
        is_whole, pixels = self.capture.retrieve()
        if not is_whole:
            raise InputError(f"a frame of {self._name} is damaged")
        return pixels

    def release(self) -> None:
        self.capture.release()


class _Folder:
    def __init__(self, path: Path, period_s: float) -> None:
        self._path, self.period_s = path, period_s
        files = [one for one in path.glob("[!.]*") if one.suffix.lower() in IMAGE_SUFFIXES]
        if not files:
            raise InputError(f"{path} holds no images. Give a folder of JPEG or PNG files")
        self._files = sorted(files, key=_counting_order)
        self._index = -1

    def grab(self) -> float:
        _check_present(str(self._path))
        self._index += 1
        if self._index >= len(self._files):
            raise SourceEndedError(f"{self._path} has ended")
        return time.monotonic()

    def retrieve(self) -> Image:
        # Not `read_image`: it silences the whole process while it decodes.
        file = self._files[self._index]
        data = np.fromfile(file, np.uint8)
        if not len(data) or (pixels := cv2.imdecode(data, cv2.IMREAD_ANYCOLOR)) is None:
            raise InputError(f"{file} is damaged")
        return pixels

    def release(self) -> None:
        """Nothing is held open."""


def _counting_order(file: Path) -> str:
    """So that 9.png comes before 10.png."""
    return re.sub(r"\d+", lambda number: number[0].zfill(24), file.name)


def _is_pipeline(name: str) -> bool:
    return " ! " in name


def _check_present(name: str) -> None:
    if not is_present(name):
        raise InputError(f"{name} does not exist. Plug the camera in, or correct the path")


def _open_pipeline(name: str) -> Source:
    if not re.search(r"GStreamer:\s+YES", cv2.getBuildInformation()):
        raise InputError(
            "this OpenCV was built without GStreamer, as pip's is. Use apt's python3-opencv"
        )
    advice = "try it in gst-launch-1.0. It must end in 'videoconvert ! appsink'"
    return _Video(name, cv2.CAP_GSTREAMER, advice)


def _open_device(path: Path, pixel_format: str, size: tuple[int, int]) -> Source:
    advice = "it is in use, is no V4L2 camera, or needs this user to be in the group 'video'"
    video = _Video(str(path), cv2.CAP_V4L2, advice)
    if pixel_format != "any":
        video.capture.set(cv2.CAP_PROP_FOURCC, int.from_bytes(pixel_format.encode(), "little"))
    if all(size):
        video.capture.set(cv2.CAP_PROP_FRAME_WIDTH, size[0])
        video.capture.set(cv2.CAP_PROP_FRAME_HEIGHT, size[1])
    return video
