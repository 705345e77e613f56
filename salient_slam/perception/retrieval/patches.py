"""Compares views patch by patch. Each patch finds its own shift, which absorbs parallax."""

from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from salient_slam.core.arrays import Array
from salient_slam.perception.retrieval.view import PlaceDescriptor

# In cells of `PlaceDescriptor.histograms`, which are 32 across and 24 down. Patches are tall, as
# depth changes little along a wall's height. Cells overlap, so every second row is enough.
_PATCH_WIDTH = 4
_STRIP_ROWS = np.add.outer((0, 6, 12), np.arange(0, 12, 2))
_MAX_SHIFT_ACROSS, _MAX_SHIFT_DOWN = 5, 1


def patch_correlations(
    views: Sequence[PlaceDescriptor], earlier: Sequence[PlaceDescriptor], valid: Array
) -> Array:
    """Indexed by patch, sideways shift, view and earlier view.

    Each patch is weighted by its share of the valid pixels, so a sum over patches is at most 1.
    """
    weight = valid[::2, ::2, None].astype(np.float32)
    shares = _patches(weight[None]).sum(axis=-1, keepdims=True)
    fixed = _patches(_centred(earlier, weight))
    fixed *= shares / (max(float(shares.sum()), 1.0) * _lengths(fixed))
    sliding = _shifted_patches(_centred(views, weight))
    products = sliding @ np.ascontiguousarray(fixed.swapaxes(-1, -2))[:, :, None]
    correlations = (products / _lengths(sliding)).max(axis=0)
    return correlations.reshape(-1, *correlations.shape[2:])


def _centred(views: Sequence[PlaceDescriptor], weight: Array) -> Array:
    """Less the mean of each row: any two corridors share their floor and their ceiling."""
    histograms = np.array([view.histograms for view in views], np.float32)
    means = (weight / np.maximum(weight.sum(axis=1, keepdims=True), 1)).swapaxes(1, 2) @ histograms
    # Repeated, as broadcasting over so short an axis is slow.
    histograms -= means.repeat(weight.shape[1], axis=2)
    histograms *= weight.repeat(histograms.shape[3], axis=2)
    return histograms


def _strips(cells: Array, rows: Array) -> Array:
    """From (view, row, column, bin) to (..., view, column, row, bin): a patch is contiguous."""
    return np.ascontiguousarray(np.moveaxis(cells[:, rows], (0, -2), (-4, -3)))


def _patches(cells: Array) -> Array:
    """Vectors, indexed by strip, patch and view."""
    strips = _strips(cells, _STRIP_ROWS)
    return strips.reshape(*strips.shape[:2], strips.shape[2] // _PATCH_WIDTH, -1).swapaxes(1, 2)


def _shifted_patches(cells: Array) -> Array:
    """Vectors, indexed by shift down, strip, patch, shift across and view."""
    padded = np.pad(cells, ((0, 0), (_MAX_SHIFT_DOWN,) * 2, (_MAX_SHIFT_ACROSS,) * 2, (0, 0)))
    strips = _strips(padded, np.add.outer(range(2 * _MAX_SHIFT_DOWN + 1), _STRIP_ROWS))
    column = strips.shape[-2] * strips.shape[-1]
    flat = strips.reshape(*strips.shape[:3], -1)
    windows = sliding_window_view(flat, _PATCH_WIDTH * column, axis=3)[:, :, :, ::column]
    shifts = sliding_window_view(windows, 2 * _MAX_SHIFT_ACROSS + 1, axis=3)
    return shifts[:, :, :, ::_PATCH_WIDTH].transpose(0, 1, 3, 5, 2, 4)


def _lengths(vectors: Array) -> Array:
    return np.sqrt(np.einsum("...i,...i", vectors, vectors) + 1e-6)[..., None]
