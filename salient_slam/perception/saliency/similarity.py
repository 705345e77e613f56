"""Similarity saliency (equation 2 of the paper): spread candidates over cells that look alike."""

import cv2
import numpy as np

from salient_slam.core.arrays import Array
from salient_slam.perception.saliency.channels import Channels

SIGMA_LEVELS = 7.0
"""The paper's sigma_s."""
RADIUS_CELLS = 4
"""Of the neighbourhood R: just past the reach of the entropy window."""
SMOOTHING_CELLS = 1.0
"""R is sampled at every second cell; this blur removes the chequer that leaves."""

_STEPS = range(-RADIUS_CELLS, RADIUS_CELLS + 1, 2)
_OFFSETS = [(y, x) for y in _STEPS for x in _STEPS if np.hypot(y, x) <= RADIUS_CELLS + 0.5]
_NEARNESS = (1 / np.maximum(np.hypot(*np.transpose(_OFFSETS)), 1)).astype(np.float32)
_SIMILARITY = np.exp(-0.5 * (np.arange(256) / SIGMA_LEVELS) ** 2).astype(np.float32)
_SHORT_WAY_ROUND = np.minimum(np.arange(256), 256 - np.arange(256)).astype(np.uint8)


def similarity_saliency(channels: Channels, candidates: Array) -> Array:
    """The mean over the channels of how strongly each cell's look-alike neighbours are candidates.

    The paper divides by the number of candidates in R, which lights up the wall around a picture,
    since the wall matches the candidates on the picture's rim. Here the divisor is the weight of
    all look-alike neighbours, so the rest of the wall votes that down.
    """
    hue_gap = cv2.LUT(_neighbours(channels.hue) - channels.hue.ravel(), _SHORT_WAY_ROUND)
    hue_weight = np.minimum(_neighbours(channels.hue_weight), channels.hue_weight.ravel())
    gaps = (
        cv2.multiply(hue_gap, hue_weight, scale=1 / 255),
        _gaps(channels.saturation),
        _gaps(channels.value),
    )
    near_candidates = _neighbours(candidates)
    total = np.zeros(candidates.size, np.float32)
    for gap in gaps:
        similarity = cv2.LUT(gap, _SIMILARITY)
        total += _NEARNESS @ (similarity * near_candidates) / (_NEARNESS @ similarity)
    return cv2.GaussianBlur(total.reshape(candidates.shape) / len(gaps), (0, 0), SMOOTHING_CELLS)


def _gaps(levels: Array) -> Array:
    near, own = _neighbours(levels), levels.ravel()
    return np.maximum(near, own) - np.minimum(near, own)


def _neighbours(plane: Array) -> Array:
    """[offset, cell]: the plane's values around each cell."""
    rows, columns = plane.shape
    r = RADIUS_CELLS
    padded = cv2.copyMakeBorder(plane, r, r, r, r, cv2.BORDER_REFLECT_101)
    shifted = [padded[r + y : r + y + rows, r + x : r + x + columns] for y, x in _OFFSETS]
    return np.array(shifted).reshape(len(_OFFSETS), -1)
