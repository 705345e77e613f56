"""Brings a depth image into the pixels of the rectified camera beside it."""

from dataclasses import replace

import cv2
import numpy as np

from salient_slam.core.arrays import Array, Transform
from salient_slam.core.geometry.camera import Camera, StereoRig
from salient_slam.core.geometry.lens import Lens
from salient_slam.io.cameras.images import ImageSetupError

SAME_PLACE_M = 0.001
SAME_SHAPE = 0.02
"""Aspect ratios within this share of each other are one view at two sizes."""
_FAR = np.float32(1e9)


class DepthRegistration:
    """First turns the view to the rig's direction and pixels, then shifts it to the rig's place."""

    def __init__(self, source: Camera, rig: StereoRig, rig_from_source: Transform) -> None:
        """`source` describes the depth images as they come, or those at another size."""
        self._source, self._rig = source, rig
        self._turn, self._offset = rig_from_source[:3, :3], rig_from_source[:3, 3].astype("f4")
        self._maps: dict[tuple[int, ...], tuple[Array, Array]] = {}
        self._x = ((np.arange(rig.width) - rig.cx) / rig.fx).astype("f4")
        self._y = ((np.arange(rig.height) - rig.cy) / rig.fy).astype("f4")[:, None]

    def __call__(self, depth: Array) -> Array:
        turned = self._turned(depth)
        return turned if np.linalg.norm(self._offset) < SAME_PLACE_M else self._shifted(turned)

    def _turned(self, depth: Array) -> Array:
        rig = self._rig
        if depth.shape not in self._maps:
            lens = Lens(_resized(self._source, *depth.shape))
            size = rig.width, rig.height
            self._maps[depth.shape] = lens.maps(self._turn, rig.matrix, size, cv2.CV_32FC1)
        # Interpolation would invent surfaces between an edge and what lies behind it.
        sampled = cv2.remap(depth, *self._maps[depth.shape], cv2.INTER_NEAREST, borderValue=np.nan)
        x, y, z = self._turn[:, 2].astype("f4")
        return np.asarray(sampled / (x * self._x + y * self._y + z))

    def _shifted(self, depth: Array) -> Array:
        rig, (right, down, ahead) = self._rig, self._offset
        moved = depth + ahead
        with np.errstate(divide="ignore", invalid="ignore"):
            columns = np.rint((self._x * depth + right) / moved * rig.fx + rig.cx)
            rows = np.rint((self._y * depth + down) / moved * rig.fy + rig.cy)
        seen = (moved > 0) & (columns >= 0) & (columns < rig.width)
        seen &= (rows >= 0) & (rows < rig.height)
        cells, values = rows[seen].astype(int) * rig.width + columns[seen].astype(int), moved[seen]
        nearest = np.full(depth.shape, _FAR)
        while len(cells):  # Of the points that meet in a pixel, the nearest wins in the end.
            nearest.flat[cells] = values
            lost = values < nearest.flat[cells]
            cells, values = cells[lost], values[lost]
        # Rounding leaves cracks in a surface that the shift stretches. Shadows are wider.
        closed = cv2.morphologyEx(nearest, cv2.MORPH_OPEN, np.ones((3, 3), np.uint8))
        nearest = np.where(nearest < _FAR, nearest, closed)
        nearest[nearest == _FAR] = np.nan
        return nearest


def _resized(camera: Camera, height: int, width: int) -> Camera:
    if abs(width * camera.height - height * camera.width) > SAME_SHAPE * height * camera.width or (
        not camera.width
    ):
        raise ImageSetupError(
            f"the depth images are {width}x{height} but their CameraInfo is for "
            f"{camera.width}x{camera.height}. Publish the depth image's own camera_info beside it"
        )
    x, y = width / camera.width, height / camera.height
    scaling = np.array([[x, 0, (x - 1) / 2], [0, y, (y - 1) / 2], [0, 0, 1]])
    return replace(camera, width=width, height=height, matrix=scaling @ camera.matrix)
