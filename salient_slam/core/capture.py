"""The settings of the camera drivers."""

from dataclasses import dataclass

from salient_slam.core.schema import setting


@dataclass(frozen=True)
class CaptureSettings:
    """What both drivers take."""

    source: str = setting(
        "", "A V4L2 device, a GStreamer pipeline, a video file or a folder of images."
    )
    calibration: str = setting(
        "", "What camera_calibration saved: a YAML file, ost.txt, their folder or the .tar.gz."
    )
    rate_hz: float = setting(
        15.0, "The most frames published per second, and the pace of a folder.", 0.1, 120.0
    )
    width: int = setting(
        0, "Of one image, asked of a V4L2 device; 0 is the calibration's.", 0, 16384
    )
    height: int = setting(0, "Likewise.", 0, 16384)
    pixel_format: str = setting(
        "any", "Asked of a V4L2 device. MJPG spares the USB bus.", choices=("any", "MJPG", "YUYV")
    )
    loop: bool = setting(False, "Start a file or a folder again at its end.")


@dataclass(frozen=True)
class StereoCameraSettings(CaptureSettings):
    """The stereo_camera node. Launch starts it when `source` is set."""

    right_source: str = setting(
        "", "The right camera. If empty, `source` gives both images side by side, left first."
    )
    max_skew_s: float = setting(
        0.01, "Frames of two devices that were taken further apart are no pair.", 0.0, 1.0
    )
    frame: str = setting("stereo_optical", "The left camera's optical frame.")


@dataclass(frozen=True)
class CeilingCameraSettings(CaptureSettings):
    """The ceiling_camera node. Launch starts it when `source` is set."""

    frame: str = setting("ceiling_optical", "The camera's optical frame.")
