"""One camera frame as the tracker and the loop closer see it: regions and corners, as rays."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import cv2
import numpy as np

from salient_slam.core.arrays import Array, Rows
from salient_slam.core.errors import InputError
from salient_slam.core.geometry.lens import Lens
from salient_slam.core.observations.corners import CORNER_ROW
from salient_slam.core.records import ForwardFrame
from salient_slam.perception.attention.harris_laplace import HarrisLaplace
from salient_slam.perception.attention.vocus import Roi, Vocus
from salient_slam.perception.stereo.matching import grey

# Corners are found in an image of at most this many pixels, so that the cost is bounded.
_MAX_PIXELS = 640 * 480
# A region often ends just inside the thing that it covers, whose own corners are the best.
_MARGIN_SHARE = 0.015
# The scatter of a corner along one axis, in pixels of its level, over a changing viewpoint.
_SIGMA_PX = 0.6


@dataclass(frozen=True, eq=False)
class Extents:
    """Where regions lie and how large they are, whatever the lens."""

    rays: Array
    """(n, 3) unit rays of their middles, in the optical frame."""
    sizes: Array
    """(n, 2) widths and heights in rad."""


class AttentionFrame:
    """A frame's saliency maps and corners. Raises InputError for a bad image or calibration."""

    def __init__(self, frame: ForwardFrame) -> None:
        image, camera = frame.image.pixels, frame.camera
        self._lens = Lens(camera)
        height, width = image.shape[:2]
        if (width, height) != (camera.width, camera.height):
            raise InputError(
                f"the forward image is {width}x{height}, but its CameraInfo is for "
                f"{camera.width}x{camera.height}: calibrate at the size in use"
            )
        self.vocus = Vocus(image)
        self._margin_px = _MARGIN_SHARE * max(width, height)

        scale = min(1.0, math.sqrt(_MAX_PIXELS / (width * height)))
        size = max(round(width * scale), 1), max(round(height * scale), 1)
        self.corners = HarrisLaplace(cv2.resize(grey(image), size, interpolation=cv2.INTER_AREA))
        self._step_px = np.divide((width, height), size)
        self.corner_rays = self._rays((self.corners.pixels + 0.5) * self._step_px - 0.5)
        self._sigmas = _SIGMA_PX * self.corners.scales / (scale * camera.matrix[0, 0])
        self._descriptors = np.zeros((len(self._sigmas), 128), np.uint8)

    @cached_property
    def cell_rays(self) -> Array:
        """(rows, columns, 3) unit rays of the cells of the saliency map."""
        centres = self.vocus.cell_centres()
        return self._rays(centres.reshape(-1, 2)).reshape(*centres.shape[:2], 3)

    def corners_in(self, roi: Roi, growth: float = 0.0) -> Array:
        """Indices, strongest first. The box grows on each side by `growth` times its size."""
        low, high = np.reshape(roi.box, (2, 2))
        margin = self._margin_px + growth * (high - low)
        return self.corners.within(
            (np.array([low - margin, high + margin]) / self._step_px).ravel()
        )

    def descriptors(self, corners: Array) -> Array:
        """SIFT of these corners. None is computed twice."""
        missing = corners[~self._descriptors[corners].any(axis=1)]
        self._descriptors[missing] = self.corners.describe(missing)
        return np.asarray(self._descriptors[corners])

    def extents(self, rois: Sequence[Roi]) -> Extents:
        x0, y0, x1, y1 = np.reshape([roi.box for roi in rois], (-1, 4)).T - 0.5
        x, y = (x0 + x1) / 2, (y0 + y1) / 2
        pixels = np.array([(x, y), (x0, y), (x1, y), (x, y0), (x, y1)]).transpose(0, 2, 1)
        middle, left, right, top, bottom = self._rays(pixels.reshape(-1, 2)).reshape(5, -1, 3)
        return Extents(middle, np.column_stack([angles(left, right), angles(top, bottom)]))

    def rows(self, corners: Array, targets: Sequence[Roi]) -> Rows:
        """Corners as the filter takes them, each with the top-down region around it. No range."""
        rows = np.zeros(len(corners), CORNER_ROW)
        if len(rows):
            rows["x"], rows["y"], rows["z"] = self.corner_rays[corners].T
            rows["bearing_sigma"] = self._sigmas[corners]
            rows["descriptor"] = self.descriptors(corners)
            rows["top_down"] = [target.vector for target in targets]
            rows["region_size"] = self.extents(targets).sizes
        return rows

    def _rays(self, pixels: Array) -> Array:
        return unit(self._lens.rays(pixels)) if len(pixels) else np.empty((0, 3))


def unit(vectors: Array) -> Array:
    """Along the last axis."""
    return np.asarray(vectors / np.maximum(np.linalg.norm(vectors, axis=-1, keepdims=True), 1e-12))


def angles(first: Array, second: Array) -> Array:
    """Between unit rays along the last axis, in rad."""
    return np.asarray(np.arccos(np.clip((first * second).sum(axis=-1), -1, 1)))
