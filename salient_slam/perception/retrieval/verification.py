"""Geometric verification of two images: RANSAC on features, then correlation of thumbnails."""

import math
from dataclasses import dataclass

import cv2
import numpy as np

from salient_slam.core.arrays import Array
from salient_slam.perception.retrieval.masked_view import MaskedView
from salient_slam.perception.retrieval.view import SIZE, THUMBNAIL_SIZE

_MAX_DISTANCE_BITS = 55
_MAX_DISTANCE_RATIO = 0.9
_MIN_PAIRS = 5
# Loose, as it must absorb parallax. An epipolar test would also pass a corridor's look-alikes.
_TOLERANCE_PX = 7.0
_RANSAC_ROUNDS = 200
# Beyond these the same things are seen from another place, or the fit is chance.
_MAX_ZOOM = 1.6
_MAX_ROLL_RAD = 0.35
_MIN_OVERLAP = 0.35
_SLIDE_PX = (10, 3)
"""How far a thumbnail is slid each way, across and up."""
_MAX_DISPARITY_PX = 60
# A sideways step moves features along their rows, but a fisheye bends these.
_MAX_EPIPOLAR_SLOPE = 0.3
_CELL_PX = 20
# Features in fewer cells are one corner found several times, and fix no motion.
_MIN_CELLS = 4
# Keeps a few agreeing corners in a bare view from counting for much.
_MIN_TEXTURED_CELLS = 25


@dataclass(frozen=True)
class Agreement:
    """What a comparison of two views found."""

    support: float
    """Image cells with a feature that fits the motion, over the root of the cells with any.

    A plain count would favour busy views and a plain share bare ones.
    """
    correlation: float
    """Correlation of the whole thumbnails under that motion, or their best shift if none fits."""


def compare(view: MaskedView, earlier: MaskedView) -> Agreement:
    """Fit a shift, a zoom and a roll between the views, and measure what it explains."""
    motion, cells = _fit(*_pairs(view, earlier))
    if motion is not None and cells >= _MIN_CELLS and _is_small(motion):
        motion[:, 2] *= THUMBNAIL_SIZE[0] / SIZE[0]
        pattern = np.where(earlier.valid, earlier.pattern, np.float32(np.nan))
        moved = cv2.warpAffine(pattern, motion, THUMBNAIL_SIZE, borderValue=(np.nan,))
        shared = np.isfinite(moved) & view.valid
        if shared.sum() >= _MIN_OVERLAP * view.valid.sum():
            correlation = _correlation(view.pattern[shared], moved[shared])
            return Agreement(_support(cells, view, earlier), correlation)
    return Agreement(0.0, best_shift_correlation(view, earlier))


def epipolar_support(view: MaskedView, earlier: MaskedView) -> float:
    """As `Agreement.support`, for a sideways step: each feature has its own disparity."""
    here, there = _pairs(view, earlier)
    across, up = np.abs(here - there).T
    fits = (across < _MAX_DISPARITY_PX) & (up < _TOLERANCE_PX + _MAX_EPIPOLAR_SLOPE * across)
    return _support(_cells(here[fits]), view, earlier)


def best_shift_correlation(view: MaskedView, earlier: MaskedView) -> float:
    """The best correlation of the thumbnails over small turns and steps. It needs no features."""
    across, up = _SLIDE_PX
    middle = view.pattern[up:-up, across:-across]
    return float(cv2.matchTemplate(earlier.pattern, middle, cv2.TM_CCORR_NORMED).max())


def unshifted_correlation(view: MaskedView, earlier: MaskedView) -> float:
    """Correlation of the thumbnails with no motion between them."""
    return _correlation(view.pattern.ravel(), earlier.pattern.ravel())


def _pairs(view: MaskedView, earlier: MaskedView) -> tuple[Array, Array]:
    """The pixels, in each view, of features that are distinctly and one to one alike."""
    if min(len(view.pixels), len(earlier.pixels)) < _MIN_PAIRS:
        return view.pixels[:0], earlier.pixels[:0]
    bits, nearest = cv2.batchDistance(
        view.descriptors, earlier.descriptors, cv2.CV_32S, normType=cv2.NORM_HAMMING, K=2
    )
    best, second = bits.T
    kept = np.flatnonzero((best < _MAX_DISTANCE_BITS) & (best < _MAX_DISTANCE_RATIO * second))
    kept = kept[np.argsort(best[kept], kind="stable")]
    partners, first = np.unique(nearest[kept, 0], return_index=True)
    return view.pixels[kept[first]], earlier.pixels[partners]


def _fit(here: Array, there: Array) -> tuple[Array | None, int]:
    """The 2x3 motion that most pairs fit, and the number of cells they lie in."""
    if len(here) < _MIN_PAIRS:
        return None, 0
    motion, fits = cv2.estimateAffinePartial2D(
        there, here, ransacReprojThreshold=_TOLERANCE_PX, maxIters=_RANSAC_ROUNDS
    )
    return motion, 0 if motion is None else _cells(here[fits.ravel() > 0])


def _is_small(motion: Array) -> bool:
    cos, sin = motion[:, 0]
    zoom, roll = math.hypot(cos, sin), math.atan2(sin, cos)
    return 1 / _MAX_ZOOM <= zoom <= _MAX_ZOOM and abs(roll) <= _MAX_ROLL_RAD


def _support(cells: int, view: MaskedView, earlier: MaskedView) -> float:
    textured = max(_cells(view.pixels), _cells(earlier.pixels), _MIN_TEXTURED_CELLS)
    return cells / math.sqrt(textured)


def _cells(pixels: Array) -> int:
    return len(set(((pixels.astype(int) // _CELL_PX) @ (1, SIZE[0])).tolist()))


def _correlation(a: Array, b: Array) -> float:
    return float(a @ b) / max(math.sqrt(float(a @ a) * float(b @ b)), 1e-9)
