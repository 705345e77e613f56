"""The bottom-up half of VOCUS: ten feature maps, three conspicuity maps and their sum."""

import math

import cv2
import numpy as np

from salient_slam.core.arrays import Array, Image
from salient_slam.core.observations.corners import FEATURE_VALUES

CELLS = 100 * 75
"""The finest scale of VOCUS is a quarter of its 400x300 image."""
FEATURES = 10
GROUPS = (slice(0, 2), slice(2, 6), slice(6, 10))
"""Intensity (on-off, off-on), orientation (0, 45, 90, 135) and colour (green, blue, red, yellow).

Their conspicuity maps follow the feature maps, in this order.
"""

_SCALES = 3
_SURROUNDS = ((7, 7), (15, 15))
# A local maximum counts against a map's uniqueness if it reaches this share of the highest.
_RIVAL_SHARE = 0.5
# A tone curve takes the image's mean to mid-grey, so that contrast depends little on the exposure.
# A mean below this is not raised further, or the noise of a black frame would become salient.
_DARKEST = 20.0
# From blue, green and red to intensity, red against green and yellow against blue.
_OPPONENTS = np.array([[1 / 3, 1 / 3, 1 / 3], [0, -1, 1], [-1, 0.5, 0.5]], np.float32)


def _gabor_pair(degrees: float) -> tuple[Array, Array]:
    """The even and the odd filter for lines at this angle, anticlockwise from the horizontal."""
    normal = math.radians(90 - degrees)
    kernels = (cv2.getGaborKernel((7, 7), 1.4, normal, 4.0, 1.0, p) for p in (0, math.pi / 2))
    even, odd = (((k - k.mean()) * 2 / abs(k).sum()).astype(np.float32) for k in kernels)
    return even, odd


_GABORS = [_gabor_pair(degrees) for degrees in (0, 45, 90, 135)]


def feature_maps(image: Image) -> tuple[Array, Array]:
    """The (13, rows, columns) maps of a grey or BGR image, and its bottom-up saliency map."""
    level = _opponent_cells(image)
    levels = [level] + [level := cv2.pyrDown(level) for _ in range(_SCALES - 1)]
    maps = np.empty((FEATURE_VALUES, *levels[0].shape[:2]), np.float32)
    contrasts = [_centre_surround(level) for level in levels]
    maps[0], maps[8], maps[9] = cv2.split(_across_scales([on for on, _ in contrasts]))
    maps[1], maps[6], maps[7] = cv2.split(_across_scales([off for _, off in contrasts]))
    maps[2:6] = cv2.split(_across_scales([_orientations(level) for level in levels]))

    for group, conspicuity in zip(GROUPS, maps[FEATURES:], strict=True):
        total = _unique_sum(maps[group])
        # Scaled to the strongest of its maps, a group gains nothing by having more of them.
        conspicuity[:] = total * (maps[group].max() / max(total.max(), 1e-6))
    return maps, _unique_sum(maps[FEATURES:])


def local_maxima(values: Array, above: float) -> Array:
    """A mask of the cells that no neighbour exceeds."""
    return np.asarray((values >= cv2.dilate(values, np.ones((3, 3), np.uint8))) & (values > above))


def _opponent_cells(image: Image) -> Array:
    height, width = image.shape[:2]
    scale = math.sqrt(CELLS / (width * height))
    size = max(round(width * scale), 1), max(round(height * scale), 1)
    while image.shape[1] >= 4 * size[0] and image.shape[0] >= 4 * size[1]:
        image = cv2.pyrDown(image)
    cells = cv2.resize(image, size, interpolation=cv2.INTER_AREA)
    if cells.ndim == 2:
        cells = cv2.cvtColor(cells, cv2.COLOR_GRAY2BGR)
    mean = np.clip(sum(cv2.mean(cells)) / 3, _DARKEST, 255 - _DARKEST) / 255
    tones = 255 * np.linspace(0, 1, 256, dtype=np.float32) ** math.log(0.5, mean)
    return cv2.transform(cv2.LUT(cells, tones), _OPPONENTS)


def _centre_surround(level: Array) -> tuple[Array, Array]:
    """On-off and off-on contrast. As with an integral image, a box of any size costs alike."""
    near, far = (level - cv2.blur(level, size) for size in _SURROUNDS)
    on = np.maximum(near, 0) + np.maximum(far, 0)
    return on, np.maximum(on - near - far, 0)


def _orientations(level: Array) -> Array:
    grey = cv2.extractChannel(level, 0)
    responses = ([cv2.filter2D(grey, -1, kernel) for kernel in pair] for pair in _GABORS)
    return cv2.merge([cv2.magnitude(even, odd) for even, odd in responses])


def _across_scales(levels: list[Array]) -> Array:
    total = levels[-1]
    for finer in reversed(levels[:-1]):
        total = finer + cv2.pyrUp(total, dstsize=finer.shape[1::-1])
    return total


def _unique_sum(maps: Array) -> Array:
    """The sum of W(X) = X / sqrt(m), with m the number of strong local maxima of X."""
    rivals = [np.count_nonzero(local_maxima(one, _RIVAL_SHARE * one.max())) for one in maps]
    weights = np.maximum(rivals, 1).astype(np.float32) ** -0.5
    return np.asarray(weights @ maps.reshape(len(maps), -1)).reshape(maps.shape[1:])
