"""Local entropy of hue, saturation and value (equation 1 of the paper), and feature candidates."""

import cv2
import numpy as np

from salient_slam.core.arrays import Array
from salient_slam.perception.saliency.channels import Channels

WINDOW = (6, 6)
"""The paper's local region, in cells."""
HUE_BINS, SATURATION_BINS, VALUE_BINS = 16, 16, 32
"""With a bin for every level, the 36 cells of a window would all differ by noise alone."""
VOTE_SIGMA_BINS = 0.55
"""The narrowest vote whose own entropy hardly depends on where in a bin the level falls."""
HUE_WEIGHT_STEP = 16
"""Hue votes are tabulated for weights this far apart."""
CANDIDATE_BITS = 0.2
"""Combined entropy up to this comes from shading and noise."""

TEXTURE_SIGMA_CELLS = 2.0
"""Gradients are pooled over about the same area as the entropy window."""
EDGE_LEAK = 0.03
"""The share of a straight edge's gradient energy that aliasing turns along the edge."""
FAINT_ENERGY = 0.5
"""Gradient energy, in (levels per cell)^2, of compression artefacts and of carpet."""
NOISE_ENERGY = 0.5
"""Gradient energy per unit of noise variance: the Sobel filter's 3/16, with a margin."""
LEAST_RATIO = 0.7
"""Of the weakest direction's energy to the sum of those three; below it there is no texture."""

_SHARES = np.arange(256) / 255
_BITS = (-_SHARES * np.log2(np.maximum(_SHARES, 1e-9))).astype(np.float32)
"""-p log2 p, for p stored as 0 to 255."""


class _Histogram:
    """Soft histograms of one channel: a level votes for the bins around it."""

    def __init__(self, bins: int, circular: bool) -> None:
        levels = np.arange(256)[:, None]
        if circular:
            distance = (levels * bins / 256 - np.arange(bins) + bins / 2) % bins - bins / 2
        else:
            # A spare bin at each end takes the tails of the votes for 0 and 255.
            distance = levels * (bins - 3) / 255 + 1 - np.arange(bins)
        shares = np.exp(-0.5 * (distance / VOTE_SIGMA_BINS) ** 2)
        shares /= shares.sum(axis=1, keepdims=True)
        weights = np.linspace(0, 255, 256 // HUE_WEIGHT_STEP)
        self._votes = np.rint(weights[:, None, None] * shares).astype(np.uint8)
        self._vote_bits = float(_BITS[self._votes[-1]].sum(axis=1).mean())
        self._ones = np.ones(bins, np.float32)

    def entropy(self, levels: Array) -> Array:
        """Bits in the window around each cell, beyond those of a uniform window."""
        return np.maximum(self._bits(self._votes[-1].take(levels, axis=0)) - self._vote_bits, 0)

    def weighted_entropy(self, levels: Array, weights: Array) -> Array:
        """The entropy among the cells that have weight, times their share of the window."""
        steps = weights // HUE_WEIGHT_STEP
        rows = steps.astype(np.intp) * 256 + levels
        bits = self._bits(self._votes.reshape(-1, len(self._ones)).take(rows, axis=0))
        share = cv2.blur(steps * np.uint8(255 // (len(self._votes) - 1)), WINDOW)
        return np.maximum(bits - _BITS[share] - share * np.float32(self._vote_bits / 255), 0)

    def _bits(self, votes: Array) -> Array:
        return cv2.LUT(cv2.blur(votes, WINDOW), _BITS) @ self._ones


_HUE = _Histogram(HUE_BINS, circular=True)
_SATURATION = _Histogram(SATURATION_BINS, circular=False)
_VALUE = _Histogram(VALUE_BINS, circular=False)


def combined_entropy(channels: Channels) -> Array:
    """The sum of the three entropy maps, in bits."""
    bits = (
        _HUE.weighted_entropy(channels.hue, channels.hue_weight)
        + _SATURATION.entropy(channels.saturation)
        + _VALUE.entropy(channels.value)
    )
    # An even window sits half a cell up and left of its cell; this one shifts it back.
    return cv2.blur(bits, (2, 2), anchor=(0, 0))


def feature_candidates(entropy: Array, texture: Array) -> Array:
    """The entropy of the cells that may belong to a feature, and zero elsewhere."""
    bits = entropy * texture
    return bits * (bits > CANDIDATE_BITS)


def texture_map(channels: Channels) -> Array:
    """1 where colour varies in every direction; 0 on plain surfaces, noise and straight edges.

    A histogram cannot tell a skirting board from a picture. The structure tensor can.
    """
    dx = cv2.Sobel(channels.colour, cv2.CV_32F, 1, 0, scale=1 / 8)
    dy = cv2.Sobel(channels.colour, cv2.CV_32F, 0, 1, scale=1 / 8)
    for gradient in (dx, dy):
        # Mirrored at the border, a slanted edge would look like a corner.
        gradient[[0, -1]] = gradient[:, [0, -1]] = 0
    thirds = np.full(3, 1 / 3, np.float32)
    xx, xy, yy, variance = (
        cv2.GaussianBlur(plane, (0, 0), TEXTURE_SIGMA_CELLS)
        for plane in (dx * dx @ thirds, dx * dy @ thirds, dy * dy @ thirds, channels.noise**2)
    )
    middle, radius = (xx + yy) / 2, np.sqrt((xx - yy) ** 2 / 4 + xy**2)
    weakest, strongest = middle - radius, middle + radius
    explained = FAINT_ENERGY + NOISE_ENERGY * variance + EDGE_LEAK * strongest
    ratio = weakest / explained
    return np.minimum(ratio - 0.5, 1) * (ratio > LEAST_RATIO)
