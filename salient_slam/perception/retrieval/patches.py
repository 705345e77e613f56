"""Compares views patch by patch. Each patch finds its own shift, which absorbs parallax."""

from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from salient_slam.core.arrays import Array
from salient_slam.perception.retrieval.view import PlaceDescriptor

# In cells of `PlaceDescriptor.histograms`, which are 32 across and 24 down. Patches are tall, as
# depth changes little along a wall's height.
_PATCH_WIDTH, _PATCH_HEIGHT = 4, 12
_PATCH_TOPS = (0, 6, 12)
_MAX_SHIFT_ACROSS, _MAX_SHIFT_DOWN = 5, 1


def patch_correlations(
    views: Sequence[PlaceDescriptor], earlier: Sequence[PlaceDescriptor], valid: Array
) -> Array:
    """Indexed by patch, sideways shift, view and earlier view.

    Each patch is weighted by its share of the valid pixels, so a sum over patches is at most 1.
    """
    valid = valid[::2, ::2].T
    here, there = _centred(views, valid), _centred(earlier, valid)
    there = np.pad(there, ((0, 0), (_MAX_SHIFT_ACROSS,) * 2, (_MAX_SHIFT_DOWN,) * 2, (0, 0)))
    strips, weights = [], []
    for top in _PATCH_TOPS:
        patches = _unit(_windows(here, top)[::_PATCH_WIDTH])
        rises = range(2 * _MAX_SHIFT_DOWN + 1)
        strips.append(np.max([_slide(patches, _windows(there, top + n)) for n in rises], axis=0))
        weights.append(valid[:, top : top + _PATCH_HEIGHT].reshape(len(patches), -1).sum(axis=1))
    shares = np.concatenate(weights, dtype=np.float32) / float(np.sum(weights))
    return np.concatenate(strips) * shares[:, None, None, None]


def _centred(views: Sequence[PlaceDescriptor], valid: Array) -> Array:
    """Less the mean of each row: any two corridors share their floor and their ceiling."""
    weight = np.repeat(valid[..., None], 4, axis=2).astype(np.float32)
    histograms = np.stack([view.histograms for view in views]) * weight
    means = histograms.sum(axis=1, keepdims=True) / np.maximum(weight.sum(axis=0), 1)
    return histograms - means * weight


def _windows(histograms: Array, top: int) -> Array:
    """Every patch of one strip as a vector, indexed by left edge and view."""
    strip = histograms[:, :, top : top + _PATCH_HEIGHT]
    column = strip[0, 0].size
    windows = sliding_window_view(strip.reshape(len(strip), -1), _PATCH_WIDTH * column, axis=1)
    return windows[:, ::column].swapaxes(0, 1)


def _unit(vectors: Array) -> Array:
    return vectors / np.sqrt(np.einsum("...i,...i", vectors, vectors) + 1e-6)[..., None]


def _slide(patches: Array, windows: Array) -> Array:
    shifts = sliding_window_view(_unit(windows), 2 * _MAX_SHIFT_ACROSS + 1, axis=0)
    return patches[:, None] @ shifts[::_PATCH_WIDTH].transpose(0, 3, 2, 1)
