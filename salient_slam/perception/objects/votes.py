"""The vote matrix: how like each object every window of an image is, at every scale."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import cv2
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from salient_slam.core.arrays import Array, Image
from salient_slam.core.records import Region
from salient_slam.perception.objects.cooccurrence import OUTSIDE, cooccurrences, intersection
from salient_slam.perception.objects.pixels import as_bgr, as_grey, resized
from salient_slam.perception.objects.receptive_fields import CLUSTERS, cluster_table, describe
from salient_slam.perception.objects.view import ObjectView

WINDOW_PX = 12
"""The window keeps its size and the image shrinks, so that filters and d_max scale with it."""
_STRIDE_PX = 3
_CELLS = WINDOW_PX // _STRIDE_PX
_LEVEL_STEP = 2**-0.5
# Cameras differ in how vivid they show a colour, and lamps in how warm they are. So each view is
# learned at these saturations, and with red raised and blue lowered by these shares.
_LIGHTS = ((1, 0), (1.25, 0), (0.75, 0), (0.5, 0), (1, 0.12), (1, 0.24), (1, -0.12), (0.7, 0.12))
# A view is learned at about the window's area, and larger, as the window sees part of a long one.
_MODEL_SIDES_PX = (12, 17)
_MAX_HISTOGRAMS = 24
_SAMPLES = 6000
_PEAKS_PER_LEVEL = 6
_MAX_PEAKS, _SAME_PEAK = 12, 0.5
# The eight windows that lie around one, in the vote matrix.
_RING = np.zeros((2 * _CELLS + 3, 2 * _CELLS + 3), np.float32)
_RING[:: _CELLS + 1, :: _CELLS + 1] = 1
_RING[_CELLS + 1, _CELLS + 1] = 0


@dataclass(frozen=True, eq=False)
class _Model:
    """An object's histograms, one row for each appearance: a view at one size and lighting."""

    singles: Array
    """Pixels of each label in a window that the object fills."""
    pairs: Array


class Voter:
    """The objects that share one set of clusters, so that an image is labelled once for all."""

    def __init__(
        self, objects: Mapping[str, Sequence[ObjectView]], alpha: float, colour: bool
    ) -> None:
        self._colour = colour
        appearances = {name: list(self._appearances(views)) for name, views in objects.items()}
        rng = np.random.default_rng(0)
        samples = [
            rng.choice(
                np.concatenate([d[mask] for d, mask in each]), _SAMPLES // len(appearances) + 1
            )
            for each in appearances.values()
        ]
        self._table = cluster_table(np.concatenate(samples), alpha)
        self._models = {name: self._model(each) for name, each in appearances.items()}

    def votes(self, bgr: Image, names: Sequence[str], smallest_px: float) -> list[Region]:
        """The peaks of these objects' vote matrices, best first, for windows from this size up."""
        levels = [
            _Level(self._table.take(describe(self._seen(level))), bgr.shape)
            for level in _pyramid(bgr, WINDOW_PX / smallest_px)
        ]
        peaks = [peak for name in names if levels for peak in self._peaks(levels, name)]
        return sorted(peaks, key=lambda peak: -peak.score)

    def _peaks(self, levels: Sequence["_Level"], name: str) -> list[Region]:
        """Single-pixel similarity bounds that of pairs, so only the best windows need pairs."""
        model = self._models[name]
        patches, appearances, contrasts, boxes = map(
            np.concatenate, zip(*(level.best_windows(model) for level in levels), strict=True)
        )
        # An appearance common in the image, such as a box's white top, is weighted down.
        rarities = 1 - intersection(model.singles / WINDOW_PX**2, levels[0].shares)[appearances]
        scores = (
            contrasts * rarities * intersection(cooccurrences(patches), model.pairs[appearances])
        )
        peaks = []
        for index in _distinct(boxes, scores):
            x0, y0, x1, y1 = boxes[index].tolist()
            centre = (x0 + x1 - 1) / 2, (y0 + y1 - 1) / 2
            peaks.append(Region((x0, y0, x1, y1), centre, float(scores[index]), name))
        return peaks

    def _seen(self, bgr: Image) -> Image:
        return bgr if self._colour else as_bgr(as_grey(bgr))

    def _appearances(self, views: Sequence[ObjectView]) -> Iterator[tuple[Array, Array]]:
        """The descriptors and mask of each view, at each size and saturation."""
        for view in views:
            for side_px in _MODEL_SIDES_PX:
                small = view.scaled(side_px / np.sqrt(view.mask.sum()))
                bgr, grey = self._seen(small.bgr), as_bgr(as_grey(small.bgr))
                mask = small.bgra[..., 3] >= small.bgra[..., 3].max() / 2
                for saturation, warmth in _LIGHTS if self._colour else _LIGHTS[:1]:
                    lit = cv2.addWeighted(bgr, saturation, grey, 1 - saturation, 0)
                    yield describe(lit * (1 - warmth, 1, 1 + warmth)), mask

    def _model(self, appearances: Sequence[tuple[Array, Array]]) -> _Model:
        labels = [np.where(mask, self._table[d], OUTSIDE) for d, mask in appearances]
        counts = np.array([np.bincount(each.ravel(), minlength=OUTSIDE + 1) for each in labels])
        shares = counts[:, :CLUSTERS] / counts[:, :OUTSIDE].sum(axis=1, keepdims=True)
        kept = _most_varied(shares, _MAX_HISTOGRAMS)
        return _Model(
            np.rint(WINDOW_PX**2 * shares[kept]).astype(np.uint8),
            np.concatenate([cooccurrences(labels[index][None]) for index in kept]),
        )


class _Level:
    """The labels of the image at one scale, and how many of each every window holds."""

    def __init__(self, labels: Array, image_shape: tuple[int, ...]) -> None:
        self._windows = sliding_window_view(labels, (WINDOW_PX, WINDOW_PX))[
            ::_STRIDE_PX, ::_STRIDE_PX
        ]
        self._image_from_level = np.tile(np.divide(image_shape[1::-1], labels.shape[::-1]), 2)
        self.shares = np.bincount(labels.ravel(), minlength=CLUSTERS)[:CLUSTERS] / labels.size
        rows, columns = np.array(labels.shape) // _STRIDE_PX
        cells = np.zeros((rows * columns, CLUSTERS + 1), np.uint8)
        starts = np.arange(0, cells.size, CLUSTERS + 1).reshape(rows, columns)
        for y, x in np.ndindex(_STRIDE_PX, _STRIDE_PX):
            cells.ravel()[starts + labels[y::_STRIDE_PX, x::_STRIDE_PX][:rows, :columns]] += 1
        counts = cells.reshape(rows, columns, -1)
        for axis in (0, 1):
            shifted = np.moveaxis(sliding_window_view(counts, _CELLS, axis), -1, 0)
            counts = sum(shifted[1:], shifted[0])
        self._singles = np.ascontiguousarray(counts[..., :CLUSTERS]).reshape(-1, CLUSTERS)
        self._labelled = WINDOW_PX**2 - counts[..., CLUSTERS].ravel().astype(np.float32)

    def best_windows(self, model: _Model) -> tuple[Array, Array, Array, Array]:
        """Labels, best appearance, contrast and image box at each peak of single-pixel votes."""
        distances, appearances = cv2.batchDistance(
            self._singles, model.singles, cv2.CV_32S, normType=cv2.NORM_L1, K=1
        )
        # The sum of min(a, b) is half of sum(a) + sum(b) - |a - b|, which OpenCV does fast.
        common = self._labelled + model.singles.sum(axis=1)[appearances[:, 0]] - distances[:, 0]
        matrix = common.astype(np.float32).reshape(self._windows.shape[:2])
        # A table or a wall in one of the object's colours earns a fair vote all over.
        surround = cv2.filter2D(matrix, -1, _RING / _RING.sum(), borderType=cv2.BORDER_REFLECT)
        excess = matrix - surround
        maxima = np.flatnonzero(excess == cv2.dilate(excess, np.ones((3, 3), np.uint8)))
        count = _PEAKS_PER_LEVEL + len(common) // 1000
        best = maxima[np.argsort(-excess.flat[maxima], kind="stable")[:count]]
        rows, columns = np.unravel_index(best, matrix.shape)
        corners = _STRIDE_PX * np.column_stack([columns, rows])
        boxes = np.rint(np.hstack([corners, corners + WINDOW_PX]) * self._image_from_level)
        contrasts = excess.flat[best].clip(0) / common[best].clip(1)
        return self._windows[rows, columns], appearances[best, 0], contrasts, boxes.astype(int)


def _pyramid(bgr: Image, scale: float) -> Iterator[Image]:
    level = resized(bgr, scale)
    while min(level.shape[:2]) >= WINDOW_PX:
        yield level
        level = resized(level, _LEVEL_STEP)


def _distinct(boxes: Array, scores: Array) -> list[int]:
    """The best windows that do not lie mostly in, or around, a better one."""
    areas = (boxes[:, 2:] - boxes[:, :2]).prod(axis=1)
    left = scores.copy()
    chosen: list[int] = []
    while len(chosen) < _MAX_PEAKS and left[best := int(left.argmax())] > 0:
        chosen.append(best)
        sides = np.minimum(boxes[:, 2:], boxes[best, 2:]) - np.maximum(
            boxes[:, :2], boxes[best, :2]
        )
        left[sides.clip(0).prod(axis=1) >= _SAME_PEAK * np.minimum(areas, areas[best])] = 0
    return chosen


def _most_varied(histograms: Array, count: int) -> list[int]:
    """The first, and then always the one least like those chosen, so that cost has a limit."""
    chosen = [0]
    likeness = np.zeros(len(histograms))
    while len(chosen) < min(count, len(histograms)):
        likeness = np.maximum(likeness, intersection(histograms, histograms[chosen[-1]]))
        likeness[chosen] = np.inf
        chosen.append(int(likeness.argmin()))
    return chosen
