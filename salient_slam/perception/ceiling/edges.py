"""Canny edges at thresholds that follow the light, the noise and the texture of the ceiling."""

import math

import cv2
import numpy as np

from salient_slam.core.arrays import Array, Image
from salient_slam.perception.ceiling.levelling import sample

# Gradients are relative, so shade and glare do not change them: this is 100 % a pixel.
GRADIENT_UNIT = 4096
_SOBEL_GAIN = 8
# Black has no relative contrast, only noise, so this much is added to every grey level.
DARK_LEVEL = 20.0
# "Grain" is the gradient of noise and texture. 8-bit quantisation alone gives this much.
_MIN_GRAIN = 0.0012 * GRADIENT_UNIT
# Canny's two thresholds, in grains.
_CANNY_GRAINS = (3.1, 5.0)
_SPARSE_PX = 6
# The smallest circle there is. It cannot pass a gap of two pixels in an edge.
_CIRCLE = np.ones((3, 3), np.uint8)
# Thickened by the circle, an edge is unbroken even if only every other pixel is looked at.
WALL_PX = 2

PROFILE_PX = np.arange(-4, 5, dtype=np.float32)
"""Where `Edges.profiles` samples, along the normal."""


class Edges:
    """The gradients of one working image, and its edges."""

    def __init__(self, grey: Image, usable: Image) -> None:
        self.smooth = cv2.GaussianBlur(grey.astype(np.float32), (5, 5), 0.9)
        self.grey = cv2.convertScaleAbs(self.smooth)
        gain = self.smooth + np.float32(DARK_LEVEL)
        np.divide(np.float32(GRADIENT_UNIT / _SOBEL_GAIN), gain, out=gain)
        self.dx, self.dy = (
            _relative_gradient(self.smooth, order, gain) for order in ((1, 0), (0, 1))
        )
        sparse = np.s_[::_SPARSE_PX, ::_SPARSE_PX]
        levels, is_usable = grey[sparse].copy(), usable[sparse] > 0
        self.median_grey = _median(levels[is_usable])
        # Most of a ceiling is plain, so the median gradient is that of its noise and texture, once
        # the difference between neighbours has taken out the slow fall of the light. Where the
        # sensor clips there is nothing to measure.
        dx, dy = self.dx[sparse].astype(np.float32), self.dy[sparse].astype(np.float32)
        changes = (dx[1:] - dx[:-1]) ** 2 + (dy[1:] - dy[:-1]) ** 2
        is_unclipped = is_usable & (levels > 2) & (levels < 253)
        grain = max(math.sqrt(_median(changes[is_unclipped[1:]]) / 2), _MIN_GRAIN)
        self.grain = grain / GRADIENT_UNIT
        """The relative gradient, per pixel, of noise and texture."""

        low, high = (grains * grain for grains in _CANNY_GRAINS)
        self.mask = cv2.Canny(self.dx, self.dy, low, high, L2gradient=True)
        """255 on an edge."""
        self.walls: Image = cv2.dilate(self.mask, _CIRCLE)[::WALL_PX, ::WALL_PX].copy()
        """255 where the centre of the paper's moving circle cannot go, at every WALL_PX."""

    def profiles(self, points: Array, normals: Array) -> Array:
        """Grey levels across an edge, as (PROFILE_PX, *points.shape), with the dark level added."""
        across = sample(self.smooth, points + PROFILE_PX[:, None, None] * normals)
        return np.asarray(across + np.float32(DARK_LEVEL))


def edge_offsets(rises: Array) -> Array:
    """Where along its profile each edge lies, given the differences between samples.

    The centre of the gradient's energy is the middle of a step, and of a thin stripe too.
    """
    energy = rises * rises
    energy *= energy > 0.1 * energy.max(axis=0)
    moment = (PROFILE_PX[1:] - 0.5) @ energy.reshape(len(energy), energy[0].size)
    return np.asarray(moment.reshape(energy.shape[1:]) / (energy.sum(axis=0) + 1e-6))


def _relative_gradient(smooth: Array, order: tuple[int, int], gain: Array) -> Array:
    gradient = cv2.Sobel(smooth, cv2.CV_32F, *order)
    gradient *= gain
    return gradient.astype(np.int16)


def _median(values: Array) -> float:
    middle = len(values) // 2
    return float(np.partition(values, middle)[middle]) if len(values) else 0.0
