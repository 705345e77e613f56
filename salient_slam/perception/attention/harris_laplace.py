"""Harris-Laplace corners of any grey image, with upright SIFT descriptors on demand."""

import math

import cv2
import numpy as np
from scipy.ndimage import map_coordinates
from scipy.spatial import cKDTree

from salient_slam.core.arrays import Array, Image

LEVELS = 4
LEVEL_RATIO = math.sqrt(2)

# In the pixels of a level.
_DERIVATIVE_SIGMA, _INTEGRATION_SIGMA = 1.0, 1.5
_BORDER_PX = 6
_SAME_CORNER_PX = 2.5
_HARRIS_K = 0.05
# The least strength: a gradient of this share of the image's mean level per pixel, both ways.
_MIN_STRENGTH = 0.01
_MIN_MEAN_LEVEL = 30.0
# Over scale the Laplacian of a sharp corner is nearly flat, so a strict maximum would flicker.
_LAPLACIAN_SHARE = 0.8
# SIFT reads 3.75 keypoint sizes to each side.
_TILE_PX, _KEYPOINT_SIZE = 28, 3.2


class HarrisLaplace:
    """Harris maxima on a pyramid, kept on the level where the Laplacian peaks over scale.

    `pixels` (n, 2), `scales` (pixels of the image per pixel of the corner's level) and `strengths`
    run from the strongest corner to the weakest. A crop of an image is an image too.
    """

    def __init__(self, grey: Image) -> None:
        self._levels = _pyramid(grey)
        gain = 1 / max(cv2.mean(grey)[0], _MIN_MEAN_LEVEL)
        smooth = [_blur(level.astype(np.float32), _DERIVATIVE_SIGMA) for level in self._levels]
        self._steps = np.divide(grey.shape[::-1], [level.shape[::-1] for level in smooth])

        found = np.empty((0, 4))
        for index, level in enumerate(smooth[:LEVELS]):
            places, strengths = _harris_maxima(level, gain)
            pixels = (places + 0.5) * self._steps[index] - 0.5
            is_kept = self._peaks_in_scale(smooth, index, pixels)
            # A corner found on several levels is placed best on the finest.
            if len(found):
                apart = cKDTree(found[:, :2]).query(pixels)[0]
                is_kept &= apart > _SAME_CORNER_PX * LEVEL_RATIO**index
            rows = np.column_stack([pixels, np.full(len(pixels), index), strengths])
            found = np.concatenate([found, rows[is_kept]])

        found = found[np.argsort(-found[:, 3])]
        self.pixels, self.strengths = found[:, :2], found[:, 3]
        self._level_of = found[:, 2].astype(int)
        self.scales = LEVEL_RATIO**self._level_of

    def within(self, box: Array) -> Array:
        """The indices of the corners in x0, y0, x1, y1, strongest first."""
        return np.flatnonzero(((self.pixels >= box[:2]) & (self.pixels < box[2:])).all(axis=1))

    def describe(self, indices: Array) -> Array:
        """(n, 128) uint8 SIFT descriptors, each at its corner's scale.

        OpenCV blurs all of the image it is given, so it gets a strip of the corners' patches.
        """
        if not len(indices):
            return np.empty((0, 128), np.uint8)
        levels = self._level_of[indices]
        # An even tile has its middle between pixels, and SIFT rounds keypoints to whole ones.
        middles = self._on_level(self.pixels[indices], levels) - 0.5
        tiles = [
            cv2.getRectSubPix(self._levels[level], (_TILE_PX, _TILE_PX), middle)
            for level, middle in zip(levels, middles.tolist(), strict=True)
        ]
        keypoints = [
            cv2.KeyPoint((i + 0.5) * _TILE_PX, _TILE_PX / 2, _KEYPOINT_SIZE, 0)
            for i in range(len(tiles))
        ]
        sift = cv2.SIFT.create(nOctaveLayers=1, sigma=1.0)
        return np.asarray(sift.compute(np.hstack(tiles), keypoints)[1], np.uint8)

    def _on_level(self, pixels: Array, level: int | Array) -> Array:
        return np.asarray((pixels + 0.5) / self._steps[level] - 0.5)

    def _peaks_in_scale(self, smooth: list[Array], index: int, pixels: Array) -> Array:
        """All levels are blurred alike in their own pixels, so their Laplacians are comparable."""
        sizes = {
            near: abs(_laplacian(smooth[near], self._on_level(pixels, near)))
            for near in range(max(index - 1, 0), min(index + 2, len(smooth)))
        }
        return np.asarray(sizes[index] >= _LAPLACIAN_SHARE * np.max(list(sizes.values()), axis=0))


def descriptor_distances(first: Array, second: Array) -> Array:
    """(n, m) Euclidean distances between SIFT descriptors, as a share of their length."""
    a, b = first.astype(np.float32) / 512, second.astype(np.float32) / 512
    squares = (a * a).sum(axis=1)[:, None] + (b * b).sum(axis=1) - 2 * a @ b.T
    return np.asarray(np.sqrt(np.maximum(squares, 0)))


def _pyramid(grey: Image) -> list[Image]:
    """One level more than is searched, for the Laplacian above the coarsest."""
    levels = [grey]
    for index in range(1, LEVELS + 1):
        size = [max(round(side / LEVEL_RATIO**index), 1) for side in grey.shape[::-1]]
        source, method = (grey, cv2.INTER_LINEAR) if index == 1 else (levels[-2], cv2.INTER_AREA)
        levels.append(cv2.resize(source, size, interpolation=method))
    return levels


def _blur(values: Array, sigma: float) -> Array:
    """In place: at this size, fresh memory costs as much as the filter."""
    side = 2 * math.ceil(2 * sigma) + 1
    return cv2.GaussianBlur(values, (side, side), sigma, dst=values)


def _harris_maxima(smooth: Array, gain: float) -> tuple[Array, Array]:
    """Sub-pixel places, and strengths: the fourth root of the response, so a gradient."""
    dx, dy = (cv2.Sobel(smooth, -1, x, 1 - x, ksize=1, scale=gain / 2) for x in (1, 0))
    products = dx * dy, np.square(dx, out=dx), np.square(dy, out=dy)
    xy, xx, yy = (_blur(product, _INTEGRATION_SIGMA) for product in products)
    response = xx * yy
    response -= np.square(xy, out=xy)
    trace = np.add(xx, yy, out=xx)
    response -= cv2.multiply(trace, trace, dst=trace, scale=_HARRIS_K)
    highest = cv2.dilate(response, np.ones((5, 5), np.uint8), dst=yy)
    is_peak = (response >= highest) & (response > _MIN_STRENGTH**4)
    y, x = np.divmod(np.flatnonzero(is_peak), response.shape[1])
    height, width = response.shape
    inside = np.minimum(np.minimum(x, width - 1 - x), np.minimum(y, height - 1 - y)) >= _BORDER_PX
    x, y = x[inside], y[inside]

    peak = response[y, x]
    offsets = [
        (after - before) / np.maximum(2 * (2 * peak - before - after), 1e-20)
        for before, after in (
            (response[y, x - 1], response[y, x + 1]),
            (response[y - 1, x], response[y + 1, x]),
        )
    ]
    return np.column_stack([x + offsets[0], y + offsets[1]]), peak**0.25


def _laplacian(smooth: Array, places: Array) -> Array:
    stencil = np.array([(0, 0), (-1, 0), (1, 0), (0, -1), (0, 1)]) * _INTEGRATION_SIGMA
    x, y = (places[:, None] + stencil).T
    samples = map_coordinates(smooth, [y, x], order=1, mode="nearest")
    return np.asarray(samples[1:].sum(axis=0) - 4 * samples[0])
