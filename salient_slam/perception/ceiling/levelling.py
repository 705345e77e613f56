"""Converts between working-image pixels and the normalised coordinates of a levelled camera.

Points are undistorted, not the image, so nothing is resampled or cropped. Throughout this package a
point is a complex number, x + iy: a rotation is then a product, and a distance an `abs`.
"""

import math

import cv2
import numpy as np

from salient_slam.core.arrays import Array, Image, Rows
from salient_slam.core.errors import InputError
from salient_slam.core.geometry.camera import Camera
from salient_slam.core.geometry.lens import Lens

# Larger images are shrunk to this many pixels. Lengths in this package are in its pixels.
WORKING_AREA = 320 * 240
# Beyond 65 degrees from the zenith there is mostly wall, and the ceiling is seen edge-on.
MAX_NORMALISED_RADIUS = math.tan(math.radians(65))
# The outermost pixels have no gradient of their own.
BORDER_PX = 2
# Outside the image circle it is darker than this share of the mean, and blurred near it.
_BLACK_SHARE, _RIM = 0.25, np.ones((11, 11), np.uint8)
_TABLE_STEP = 0.01
_TABLE_HALF = math.ceil(MAX_NORMALISED_RADIUS / _TABLE_STEP) + 2
_ROUND_TRIP_PX = 0.3


def pairs(points: Array) -> Array:
    """Complex points as the (..., 2) floats that OpenCV takes."""
    return np.ascontiguousarray(points, np.complex64)[..., None].view(np.float32)


def points_of(rows: Rows) -> Array:
    """The normalised coordinates of ceiling rows, as complex points."""
    return np.asarray(rows["slope"][:, 0] + 1j * rows["slope"][:, 1])


def sample(table: Array, points: Array) -> Array:
    """Bilinear values at complex points, of two or more dimensions. Two channels make a point."""
    if not points.size:
        return np.zeros(points.shape, np.complex64 if table.ndim == 3 else table.dtype)
    where = pairs(points).reshape(-1, points.shape[-1], 2)
    values = cv2.remap(table, where, None, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)  # type: ignore[call-overload]
    return np.asarray(values.view(np.complex64) if table.ndim == 3 else values).reshape(
        points.shape
    )


class Levelling:
    """Look-up tables both ways, and the part of the image in which they hold."""

    def __init__(self, camera: Camera, base_from_camera: Array) -> None:
        """`base_from_camera` is the 3x3 rotation of the mount."""
        self._made_for = _fingerprint(camera, base_from_camera)
        self.raw_size = camera.width, camera.height
        shrink = max(1.0, math.sqrt(camera.width * camera.height / WORKING_AREA))
        width, height = (max(1, round(side / shrink)) for side in (camera.width, camera.height))
        self._size = width, height
        self._scale = np.array([camera.width / width, camera.height / height], np.float32)

        lens = Lens(camera)
        focal, side = 1 / _TABLE_STEP, 2 * _TABLE_HALF + 1
        table_camera = np.array([[focal, 0, _TABLE_HALF], [0, focal, _TABLE_HALF], [0, 0, 1]])
        raw = np.dstack(lens.maps(base_from_camera, table_camera, (side, side), cv2.CV_32FC1))
        self._pixels = np.nan_to_num((raw + 0.5) / self._scale - 0.5).clip(-1e4, 1e4)

        grid = np.arange(width) + 1j * np.arange(height)[:, None]
        rays = lens.rays(self.raw(grid)) @ base_from_camera.T
        normalised = np.nan_to_num(rays[:, :2] / np.maximum(rays[:, 2:], 1e-3)).clip(-10, 10)
        self._normalised = normalised.reshape(height, width, 2).astype(np.float32)

        # A lens model folds over outside the field it was fitted to; the round trip shows where.
        level = self.normalised(grid)
        usable = (abs(level) < MAX_NORMALISED_RADIUS) & (
            abs(self.pixels(level) - grid) < _ROUND_TRIP_PX
        )
        square = np.ones((2 * BORDER_PX + 1,) * 2, np.uint8)
        self._usable: Image = cv2.erode(usable.astype(np.uint8) * 255, square, borderValue=[0])

    def fits(self, camera: Camera, base_from_camera: Array) -> bool:
        return self._made_for == _fingerprint(camera, base_from_camera)

    def shrink(self, raw: Image) -> Image:
        """The grey working image."""
        if raw.shape[1::-1] != self.raw_size:
            raise InputError(
                f"the ceiling image is {raw.shape[1]}x{raw.shape[0]}, but its CameraInfo is for "
                f"{self.raw_size[0]}x{self.raw_size[1]}: calibrate at the size in use"
            )
        grey = cv2.cvtColor(raw, cv2.COLOR_BGR2GRAY) if raw.ndim == 3 else raw
        return cv2.resize(grey, self._size, interpolation=cv2.INTER_AREA)

    def usable(self, grey: Image) -> Image:
        """255 where the working image has valid normalised coordinates.

        No calibration tells where the image circle of a fisheye ends: the black corners do.
        """
        height, width = grey.shape
        corners = [(x, y) for x in (0, width - 1) for y in (0, height - 1)]
        black = _BLACK_SHARE * cv2.mean(grey)[0]
        if any(grey[y, x] >= black for x, y in corners):
            return self._usable
        marked = (grey < black).view(np.uint8)
        for corner in corners:
            cv2.floodFill(marked, None, corner, [255])  # type: ignore[call-overload]
        middle = marked[height // 3 : 2 * height // 3 + 1, width // 3 : 2 * width // 3 + 1]
        if np.mean(middle == 255) > 0.5:  # The ceiling itself is black, and only its lamps show.
            return self._usable
        return np.asarray(self._usable & cv2.compare(cv2.dilate(marked, _RIM), 255, cv2.CMP_NE))  # type: ignore[call-overload]

    def normalised(self, pixels: Array) -> Array:
        return sample(self._normalised, pixels)

    def pixels(self, normalised: Array) -> Array:
        return sample(self._pixels, normalised * (1 / _TABLE_STEP) + _TABLE_HALF * (1 + 1j))

    def raw(self, pixels: Array) -> Array:
        """(..., 2) columns and rows of the raw image."""
        return np.asarray((pairs(pixels) + 0.5) * self._scale - 0.5)


def _fingerprint(camera: Camera, base_from_camera: Array) -> tuple[object, ...]:
    arrays = camera.matrix, camera.distortion, base_from_camera
    return camera.width, camera.height, camera.distortion_model, *(a.tobytes() for a in arrays)
