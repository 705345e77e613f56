"""The attention system: the most salient regions of one image, bottom-up or for a target."""

from bisect import bisect_left
from dataclasses import dataclass
from functools import cache

import cv2
import numpy as np

from salient_slam.core.arrays import Array, Image
from salient_slam.core.records import Region
from salient_slam.perception.attention.feature_maps import (
    FEATURES,
    GROUPS,
    feature_maps,
    local_maxima,
)

TOP_DOWN_REGIONS = 6
"""How many regions a search offers."""

# A region is the flood fill above a share of its seed's saliency. The lowest of these shares is
# used that keeps the region below `_MAX_AREA_SHARE`.
_GROWTH_SHARES = (0.25, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9)
_MAX_AREA_SHARE = 0.06
# The share is also raised if the region takes in a peak this many times as high as its seed.
_MAX_PEAK_RATIO = 1.2
_MIN_SIDE_CELLS = 2
# Inhibition of return: attention does not come back to a region, or this near to it.
_INHIBITED_CELLS = 2
# No seed is weaker than this share of the strongest, nor, bottom-up, than noise on a bare wall.
_MIN_SEED_SHARE = 0.1
_MIN_SALIENCY = 12.0
_SEEDS_PER_REGION = 3
# Added to the background's mean, so that a feature absent from the image gives 0 and not 0 / 0.
_BACKGROUND_FLOOR = 2.0
_FILL_FLAGS = 8 | cv2.FLOODFILL_FIXED_RANGE | cv2.FLOODFILL_MASK_ONLY | 1 << 8
_GROUP_OF_FEATURE = np.repeat(np.eye(len(GROUPS)), [g.stop - g.start for g in GROUPS], axis=0)

_Cells = tuple[slice, slice]


@dataclass(frozen=True, eq=False)
class Roi:
    """A region of interest: the rectangle around a most salient region, and how that looks."""

    box: tuple[int, int, int, int]
    """x0, y0, x1, y1 in the image's pixels; the upper bounds are exclusive."""
    saliency: float
    vector: Array
    """For each of the 13 maps, its mean in the region over its mean in the rest of the image."""

    def region(self, name: str = "") -> Region:
        x0, y0, x1, y1 = self.box
        return Region(self.box, ((x0 + x1) / 2, (y0 + y1) / 2), self.saliency, name)


class Vocus:
    """Computes the feature maps of a grey or BGR image once; every search then reuses them."""

    def __init__(self, image: Image) -> None:
        self._maps, self.saliency = feature_maps(image)
        self._flat = self._maps.reshape(len(self._maps), -1)
        self._totals = self._flat.sum(axis=1)
        rows, columns = self.saliency.shape
        self._cell_px = image.shape[1] / columns, image.shape[0] / rows

    def bottom_up(self, count: int) -> list[Roi]:
        """The regions that pop out, best first."""
        return self._most_salient(self.saliency, count, floor=_MIN_SALIENCY)

    def top_down_map(self, target: Array) -> Array:
        """Maps that favour the target excite, and those that favour its background inhibit."""
        means = self._totals / self.saliency.size + _BACKGROUND_FLOOR
        weights = ((target - 1) / means).astype(np.float32)
        return np.asarray(weights @ self._flat).reshape(self.saliency.shape)

    def search(self, target: Array, window: Array | None = None) -> list[Roi]:
        """The regions most like a target vector. `window` masks the cells that may be seeds."""
        return self._most_salient(self.top_down_map(target), TOP_DOWN_REGIONS, window)

    def as_target(self, roi: Roi) -> Roi:
        """A bottom-up region as a search for it finds it, with its top-down vector."""
        x0, y0, x1, y1 = np.rint(np.divide(roi.box, self._cell_px * 2)).astype(int)
        window = np.zeros(self.saliency.shape, bool)
        window[y0:y1, x0:x1] = True
        found = self._most_salient(self.top_down_map(roi.vector), 1, window)
        return found[0] if found else roi

    def cell_centres(self) -> Array:
        """(rows, columns, 2) pixels."""
        cells = np.moveaxis(np.indices(self.saliency.shape)[::-1], 0, -1)
        return np.asarray((cells + 0.5) * self._cell_px - 0.5)

    def _most_salient(
        self, saliency: Array, count: int, window: Array | None = None, floor: float = 0.0
    ) -> list[Roi]:
        is_seed = local_maxima(saliency, floor)
        seeds = np.flatnonzero(is_seed if window is None else is_seed & window)
        values = saliency.ravel()[seeds]
        order = np.argsort(-values)
        taken = np.zeros(saliency.shape, bool)
        rois: list[Roi] = []
        tries = _SEEDS_PER_REGION * count
        for seed, value in zip(seeds[order].tolist(), values[order].tolist(), strict=True):
            if len(rois) == count or not tries or value < _MIN_SEED_SHARE * values[order[0]]:
                break
            row, column = divmod(seed, saliency.shape[1])
            if taken[row, column]:
                continue
            tries -= 1
            part, inside = _grow(saliency, (column, row), value)
            taken[_widened(part)] = True
            if min(inside.shape) >= _MIN_SIDE_CELLS and inside.size <= _MAX_AREA_SHARE * taken.size:
                rois.append(self._roi(part, inside, value))
        return rois

    def _roi(self, part: _Cells, inside: Array, saliency: float) -> Roi:
        rows, columns = part
        area = int(np.count_nonzero(inside))
        sums = self._maps[:, rows, columns].reshape(len(self._maps), -1) @ inside.ravel()
        background = (self._totals - sums) / (self.saliency.size - area)
        width, height = self._cell_px
        x0, x1 = round(columns.start * width), round(columns.stop * width)
        y0, y1 = round(rows.start * height), round(rows.stop * height)
        box = x0, y0, x1, y1
        return Roi(box, saliency, sums / area / (background + _BACKGROUND_FLOOR))


def vector_distances(first: Array, second: Array) -> Array:
    """(n, m) distances between two stacks of feature vectors: equation 1 of the paper."""
    squares = (first[:, None, :FEATURES] - second[:, :FEATURES]) ** 2
    weights = first[:, None, FEATURES:] * second[:, FEATURES:]
    weighted = (weights * (squares @ _GROUP_OF_FEATURE)).sum(axis=2)
    return np.asarray(np.sqrt(weighted / np.maximum(weights.sum(axis=2), 1e-12)))


def _grow(saliency: Array, seed: tuple[int, int], value: float) -> tuple[_Cells, Array]:
    """The rectangle of cells around a seed's region, and the region's mask within it."""
    rows, columns = saliency.shape

    @cache
    def fill(share: float) -> tuple[_Cells, Array]:
        mask = np.zeros((rows + 2, columns + 2), np.uint8)
        below, above = [(1 - share) * value], [np.inf]
        x, y, width, height = cv2.floodFill(saliency, mask, seed, [0], below, above, _FILL_FLAGS)[3]
        part = slice(y, y + height), slice(x, x + width)
        return part, mask[1:, 1:][part].view(bool)

    def is_contained(share: float) -> bool:
        part, inside = fill(share)
        is_small = inside.size <= _MAX_AREA_SHARE * saliency.size
        return is_small and saliency[part][inside].max() <= _MAX_PEAK_RATIO * value

    return fill(_GROWTH_SHARES[bisect_left(_GROWTH_SHARES[:-1], True, key=is_contained)])


def _widened(part: _Cells) -> tuple[slice, ...]:
    return tuple(slice(max(s.start - _INHIBITED_CELLS, 0), s.stop + _INHIBITED_CELLS) for s in part)
