"""Histograms of the pairs of labels that lie near each other, and their intersection."""

import numpy as np

from salient_slam.core.arrays import Array
from salient_slam.perception.objects.receptive_fields import BACKGROUND, CLUSTERS

D_MAX_PX = 3
OUTSIDE = BACKGROUND + 1
"""The label of a pixel beyond a mask. Unlike BACKGROUND it is part of no pair at all."""

_FIRST, _SECOND = np.triu_indices(CLUSTERS)
_BINS = len(_FIRST)
_BACKGROUND_BIN, _OUTSIDE_BIN = _BINS, _BINS + 1
# Half of the disc: a pair has no order, which also makes the histogram blind to rotation.
_OFFSETS = [
    (down, right)
    for down in range(D_MAX_PX + 1)
    for right in range(-D_MAX_PX, D_MAX_PX + 1)
    if (down, right) > (0, 0) and down**2 + right**2 <= D_MAX_PX**2
]


def _bin_of_pair() -> Array:
    bins = np.full((OUTSIDE + 1, OUTSIDE + 1), _OUTSIDE_BIN)
    bins[:OUTSIDE, :OUTSIDE] = _BACKGROUND_BIN
    bins[_FIRST, _SECOND] = bins[_SECOND, _FIRST] = np.arange(_BINS)
    return bins.ravel()


_BIN_OF_PAIR = _bin_of_pair()


def cooccurrences(patches: Array) -> Array:
    """A histogram for each of (n, rows, columns) labels, as shares of all its pixel pairs."""
    count, rows, columns = patches.shape
    reach = D_MAX_PX
    padded = np.pad(patches, ((0, 0), (0, reach), (reach, reach)), constant_values=OUTSIDE)
    partners = np.stack(
        [padded[:, y : y + rows, reach + x : reach + x + columns] for y, x in _OFFSETS], axis=1
    )
    bins = _BIN_OF_PAIR.take(patches[:, None].astype(np.intp) * (OUTSIDE + 1) + partners)
    width = _OUTSIDE_BIN + 1
    bins += width * np.arange(count)[:, None, None, None]
    counts = np.bincount(bins.ravel(), minlength=count * width).reshape(count, width)
    pairs = np.maximum(len(_OFFSETS) * rows * columns - counts[:, _OUTSIDE_BIN], 1)
    return np.asarray(counts[:, :_BINS].astype(np.float32) / pairs[:, None].astype(np.float32))


def intersection(first: Array, second: Array) -> Array:
    """From 0 to 1, along the last axis."""
    return np.asarray(np.minimum(first, second).sum(axis=-1))
