"""What mounts, calibration and pictures tell of a camera, for bags and the live graph alike."""

import math

import cv2
import numpy as np

from salient_slam.core.arrays import Array
from salient_slam.core.errors import InputError
from salient_slam.core.geometry.camera import Camera
from salient_slam.core.records import CeilingFrame, ForwardFrame, Mount, SensorRecord, StereoFrame
from salient_slam.core.timing.rate import RateLimit
from salient_slam.io.cameras.images import ImageSetupError

ALIGNED = math.cos(math.radians(30))
"""Two viewing directions within this angle count as the same."""
LEVEL = math.sin(math.radians(10))

SWAP_LOOKS_HZ = 2.0
SWAP_VOTES = 3
"""One pair can mislead, as a pattern that repeats does."""
SWAP_KEYPOINTS, SWAP_MIN_MATCHES, SWAP_MAJORITY = 300, 20, 0.85
SWAP_MAX_BITS = 50
SWAP_MIN_SHIFT_PX = 2.0
"""A smaller disparity may owe its sign to noise or to the calibration."""
SWAP_ROW_SHARE = 0.05
"""Of the height. Raw images that were rectified as each other share their rows only roughly."""

_OPTICAL_MEND = (
    "Give its images a child frame turned by roll -90, pitch 0 and yaw -90 degrees, "
    "so that z looks out of the lens, x right and y down"
)


def check_calibrated(camera: Camera) -> None:
    if not (np.isfinite(camera.matrix).all() and camera.matrix.diagonal().min() > 0):
        raise InputError(
            "the camera is not calibrated: its CameraInfo has no focal length. "
            "Calibrate it with camera_calibration"
        )


def looks_up(base_from_camera: Array) -> bool:
    return bool(base_from_camera[2, 2] > ALIGNED)


def optical_fault(mount: Mount) -> str | None:
    """For a camera that is meant to look ahead. A body frame has z upward and y level."""
    _, y_up, z_up = mount.base_from_sensor[2, :3]
    if z_up < 0.5 or abs(y_up) > LEVEL:
        return None
    return (
        f"its frame '{mount.frame}' lacks the optical rotation: by TF its z axis points up. "
        f"{_OPTICAL_MEND}"
    )


def check_looks_up(mount: Mount) -> None:
    if looks_up(mount.base_from_sensor):
        return
    x_up, _, z_up = mount.base_from_sensor[2, :3]
    mend = "Point it at the ceiling, or correct its mount"
    if x_up > ALIGNED:
        mend = f"Its x axis points up, so the frame lacks the optical rotation. {_OPTICAL_MEND}"
    raise InputError(
        f"the ceiling camera does not look up: by TF the z axis of '{mount.frame}' is "
        f"{math.degrees(math.acos(max(z_up, -1))):.0f} degrees from the vertical. {mend}"
    )


def image_fault(record: SensorRecord) -> str | None:
    """Decodes the record's images, to see whether any of that camera's can be used."""
    try:
        if isinstance(record, StereoFrame):
            _ = [one.pixels for one in (record.depth, record.left, record.right) if one]
        elif isinstance(record, ForwardFrame | CeilingFrame):
            _ = record.image.pixels
    except ImageSetupError as error:
        return str(error)
    except InputError:
        pass  # One damaged frame says nothing about the next.
    return None


class SwapCheck:
    """Looks at a stereo pair now and then, until it has seen that left is left."""

    def __init__(self) -> None:
        self._rate = RateLimit(SWAP_LOOKS_HZ)
        self._votes = 0
        self.is_cleared = False

    def see(self, record: SensorRecord) -> None:
        is_pair = isinstance(record, StereoFrame) and record.right is not None
        if self.is_cleared or not is_pair or not self._rate.is_due(record.stamp):
            return
        assert isinstance(record, StereoFrame)
        self._rate.take(record.stamp)
        try:
            disparities = _clear_disparities(record)
        except InputError:
            return
        if len(disparities) >= SWAP_MIN_MATCHES:
            self._votes += bool(np.mean(disparities < 0) > SWAP_MAJORITY)
            self.is_cleared = bool(np.mean(disparities > 0) > SWAP_MAJORITY)

    @property
    def fault(self) -> str | None:
        if self.is_cleared or self._votes < SWAP_VOTES:
            return None
        return (
            "left and right are swapped: things lie further right in the right image than in "
            "the left. Exchange the two devices or image topics"
        )


def _clear_disparities(frame: StereoFrame) -> Array:
    """Of keypoints that are matched by their looks alone, so with either sign."""
    assert frame.right is not None
    left, right = frame.left.pixels, frame.right.pixels
    orb = cv2.ORB.create(SWAP_KEYPOINTS, nlevels=1, fastThreshold=10)
    if min(left.shape[:2]) <= 2 * orb.getEdgeThreshold():
        return np.empty(0)
    (lefts, left_bits), (rights, right_bits) = (
        orb.detectAndCompute(image, np.full(image.shape[:2], 255, np.uint8))
        for image in (left, right)
    )
    if not (lefts and rights):
        return np.empty(0)
    matches = cv2.BFMatcher(cv2.NORM_HAMMING, crossCheck=True).match(left_bits, right_bits)
    shifts = [
        np.subtract(lefts[match.queryIdx].pt, rights[match.trainIdx].pt)
        for match in matches
        if match.distance < SWAP_MAX_BITS
    ]
    across, down = np.reshape(shifts, (-1, 2)).T
    across = across - frame.rig.disparity_at_infinity_px
    is_clear = (abs(down) < SWAP_ROW_SHARE * frame.rig.height) & (abs(across) > SWAP_MIN_SHIFT_PX)
    return np.asarray(across[is_clear])
