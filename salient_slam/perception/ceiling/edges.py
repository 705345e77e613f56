"""Canny edges at thresholds that follow the light, the noise and the texture of the ceiling."""

import cv2
import numpy as np

from salient_slam.core.arrays import Array, Image
from salient_slam.perception.ceiling.levelling import sample

# Gradients are relative, so shade and glare do not change them: this is 100 % a pixel.
GRADIENT_UNIT = 1024
_SOBEL_GAIN = 8
# Black has no relative contrast, only noise, so this much is added to every grey level.
DARK_LEVEL = 20.0
# Most of a ceiling is plain, so the median gradient is that of its noise and texture.
_MIN_GRAIN = 0.0012 * GRADIENT_UNIT
# Canny's thresholds, in grains: for tile joints and wall tops, and for fixtures.
_FAINT_GRAINS = (2.2, 4.0)
_BOLD_GRAINS = (5.0, 9.0)
# The least that the bold thresholds may be, so that tile joints stay below them.
_MIN_BOLD = (0.04 * GRADIENT_UNIT, 0.06 * GRADIENT_UNIT)

PROFILE_PX = np.arange(-4, 5, dtype=np.float32)
"""Where `Edges.profiles` samples, along the normal."""


class Edges:
    """The gradients of one working image, and its edges at two levels of contrast."""

    def __init__(self, grey: Image, usable: Image) -> None:
        self.smooth = cv2.GaussianBlur(grey.astype(np.float32), (5, 5), 0.9)
        self.grey = cv2.convertScaleAbs(self.smooth)
        level = self.smooth + np.float32(DARK_LEVEL)
        gain = cv2.divide(GRADIENT_UNIT / _SOBEL_GAIN, level)  # type: ignore[call-overload]
        self.dx, self.dy = (
            cv2.Sobel(self.smooth, cv2.CV_32F, *order) * gain for order in ((1, 0), (0, 1))
        )
        sparse = np.s_[::5, ::5]
        is_usable = usable[sparse] > 0
        self.median_grey = _median(grey[sparse][is_usable])
        # Where the sensor clips there is no noise to measure.
        is_telling = is_usable & (grey[sparse] > 2) & (grey[sparse] < 253)
        grain = max(_median(np.hypot(self.dx[sparse], self.dy[sparse])[is_telling]), _MIN_GRAIN)
        self.grain = grain / GRADIENT_UNIT
        """The relative gradient, per pixel, of noise and texture."""

        whole = self.dx.astype(np.int16), self.dy.astype(np.int16)
        faint = [grains * grain for grains in _FAINT_GRAINS]
        bold = [max(g * grain, least) for g, least in zip(_BOLD_GRAINS, _MIN_BOLD, strict=True)]
        self.faint = cv2.Canny(*whole, faint[0], faint[1], L2gradient=True)
        self.bold = cv2.Canny(*whole, bold[0], bold[1], L2gradient=True)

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
    moment = (PROFILE_PX[1:] - 0.5) @ energy.reshape(len(energy), -1)
    return np.asarray(moment.reshape(energy.shape[1:]) / (energy.sum(axis=0) + 1e-6))


def _median(values: Array) -> float:
    middle = len(values) // 2
    return float(np.partition(values, middle)[middle]) if len(values) else 0.0
