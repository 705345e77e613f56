"""Sub-pixel disparity of single points in a rectified pair, or in a depth image."""

import math
from typing import TypeAlias

import cv2
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from salient_slam.core.arrays import Array, Image
from salient_slam.core.geometry.camera import DEPTH_SIGMA_PX, StereoRig
from salient_slam.core.records import StereoFrame

RADIUS_PX = 5
SIDE_PX = 2 * RADIUS_PX + 1
NEAREST_M = 0.4
MAX_DISPARITY_SHARE = 0.15  # of the image width
MIN_CORRELATION = 0.65
# Ratio test on 1 - correlation, between the best match and the best elsewhere on the row.
UNIQUENESS = 0.6
# What is left when noise is nil: slanted surfaces, interpolation and imperfect rectification.
DISPARITY_FLOOR_PX = 0.07
DEPTH_RADIUS_PX, SLOPE_STRIDE_PX = 2, 4
_STEPS = np.arange(-DEPTH_RADIUS_PX, DEPTH_RADIUS_PX + 1)
_GRID = np.dstack(np.meshgrid(_STEPS, _STEPS)).reshape(-1, 2)
_NO_SHIFT = np.zeros(2)
# Up close a depth camera's error is that of its scale.
DEPTH_SCALE_ERROR = 0.005
# Disparities around a pixel that differ by more than this lie on two surfaces.
DEPTH_EDGE_PX, DEPTH_EDGE_SHARE = 1.0, 0.03


def grey(image: Image) -> Image:
    return image if image.ndim == 2 else cv2.cvtColor(image, cv2.COLOR_BGR2GRAY)


class StereoMatcher:
    """Normalised correlation along the row, so the cameras' exposures need not agree."""

    def __init__(self, rig: StereoRig, left: Image, right: Image) -> None:
        self.rig, self.left = rig, grey(left)
        nearest_px = rig.fx * rig.baseline_m / NEAREST_M
        # The search starts a little beyond infinity, so that a peak there has both neighbours.
        self._first = round(rig.disparity_at_infinity_px) - 3
        self._count = int(min(nearest_px, MAX_DISPARITY_SHARE * rig.width)) + 5
        self._margin = self._count + abs(self._first) + RADIUS_PX + 2
        left, right = (
            cv2.copyMakeBorder(
                image, RADIUS_PX, RADIUS_PX, self._margin, self._margin, cv2.BORDER_REPLICATE
            )
            for image in (self.left, grey(right))
        )
        self._patches = sliding_window_view(left, (SIDE_PX, SIDE_PX + 2))
        self._strips = sliding_window_view(right, (SIDE_PX, SIDE_PX + self._count - 1))

    def disparities(self, pixels: Array) -> tuple[Array, Array]:
        """Disparity (zero at infinity, NaN if unsure) and its sigma for (n, 2) left pixels."""
        if not len(pixels):
            return np.empty(0), np.empty(0)
        height, width = self.left.shape
        columns, rows = np.clip(np.rint(pixels).astype(int), 0, (width - 1, height - 1)).T
        starts = columns + self._margin - RADIUS_PX
        wide = self._patches[rows, starts - 1].astype(np.float32)
        last = self._first + self._count - 1
        strips = self._strips[rows, starts - last].astype(np.float32)

        patches, contrast = _normalised(wide[:, :, 1:-1])
        peaks, is_sure = _best_peaks(_correlate(patches, strips))
        sure = np.flatnonzero(is_sure)
        gradients = (wide[sure, :, 2:] - wide[sure, :, :-2]) / (2 * contrast[sure])
        shifts, sigmas = peaks.astype(float), np.full(len(peaks), np.inf)
        shifts[sure], sigmas[sure] = _refine(patches[sure], gradients, strips[sure], peaks[sure])
        is_sure &= (np.abs(shifts - peaks) < 1) & (columns - (last - shifts) >= RADIUS_PX)
        disparities = last - shifts - self.rig.disparity_at_infinity_px
        return np.where(is_sure, disparities, np.nan), np.hypot(sigmas, DISPARITY_FLOOR_PX)


class DepthMatcher:
    """Reads from a depth image the disparities that its nominal pair would have measured."""

    def __init__(
        self, rig: StereoRig, left: Image, depth: Array, shift_px: Array = _NO_SHIFT
    ) -> None:
        """`shift_px` leads from a pixel of `left` to the depth pixel of the same point."""
        self.rig, self.left, self._depth, self._shift_px = rig, grey(left), depth, shift_px

    def disparities(self, pixels: Array) -> tuple[Array, Array]:
        """As `StereoMatcher`. At an edge it is unsure: the pixel may belong to either side."""
        around = self._around(pixels, 1)
        counts = np.isfinite(around).sum(axis=1)
        means = np.nansum(around, axis=1, dtype=float) / np.maximum(counts, 1)
        spans = np.fmax.reduce(around, axis=1) - np.fmin.reduce(around, axis=1)
        is_sure = (2 * counts > around.shape[1]) & (
            spans < DEPTH_EDGE_PX + DEPTH_EDGE_SHARE * means
        )
        wanted = pixels.reshape(-1, 2) + self._shift_px
        means += (self.slopes(pixels) * (wanted - np.rint(wanted))).sum(axis=1)
        # Neighbouring pixels come from one matching window, so their mean is no surer than one.
        return np.where(is_sure, means, np.nan), np.hypot(DEPTH_SIGMA_PX, DEPTH_SCALE_ERROR * means)

    def slopes(self, pixels: Array) -> Array:
        """(n, 2) change of disparity by column and by row; zero where no plane fits."""
        around = self._around(pixels, SLOPE_STRIDE_PX)
        around = around - around.mean(axis=1, keepdims=True)
        steps = around @ _GRID / (_GRID**2).sum(axis=0)
        is_plane = np.abs(around - steps @ _GRID.T).max(axis=1) < DEPTH_EDGE_PX
        return np.where(is_plane[:, None], steps / SLOPE_STRIDE_PX, 0)

    def _around(self, pixels: Array, stride: int) -> Array:
        """(n, 25) disparities on a grid about each pixel."""
        centres = np.rint(pixels.reshape(-1, 1, 2) + self._shift_px).astype(int)
        columns, rows = (centres + stride * _GRID).clip(0, np.array(self._depth.shape[::-1]) - 1).T
        return np.asarray(self.rig.fx * self.rig.baseline_m / self._depth[rows, columns].T)


Matcher: TypeAlias = StereoMatcher | DepthMatcher


def matcher_for(frame: StereoFrame, depth_shift_px: Array = _NO_SHIFT) -> Matcher:
    """Decodes the frame."""
    if frame.depth is not None:
        return DepthMatcher(frame.rig, frame.left.pixels, frame.depth.pixels, depth_shift_px)
    assert frame.right is not None
    return StereoMatcher(frame.rig, frame.left.pixels, frame.right.pixels)


def _normalised(patches: Array) -> tuple[Array, Array]:
    centred = _centred(patches)
    lengths = np.sqrt(_dot(centred, centred))[:, None, None] + 1e-3
    return centred / lengths, lengths


def _centred(patches: Array) -> Array:
    means = np.einsum("nij->n", patches) / np.float32(math.prod(patches.shape[1:]))
    return np.asarray(patches - means[:, None, None])


def _dot(first: Array, second: Array) -> Array:
    return np.asarray(np.einsum("nij,nij->n", first, second))


def _correlate(patches: Array, strips: Array) -> Array:
    """(n, positions) correlation coefficients of each normalised patch along its strip."""
    strips = _centred(strips)  # keeps float32 sums exact enough
    by_column = patches.transpose(0, 2, 1) @ strips
    products = np.einsum("nipi->np", sliding_window_view(by_column, SIDE_PX, axis=2))
    sums, squares = (
        cv2.boxFilter(columns, -1, (SIDE_PX, 1), normalize=False)[:, RADIUS_PX:-RADIUS_PX]
        for columns in (np.einsum("nij->nj", strips), np.einsum("nij,nij->nj", strips, strips))
    )
    return np.asarray(products / np.sqrt(np.maximum(squares - sums**2 / SIDE_PX**2, 1)))


def _best_peaks(scores: Array) -> tuple[Array, Array]:
    each, count = np.arange(len(scores)), scores.shape[1]
    peaks = scores.argmax(axis=1)
    best = scores[each, peaks]
    second = np.where(np.abs(np.arange(count) - peaks[:, None]) > 2, scores, -1).max(axis=1)
    is_sure = (best > MIN_CORRELATION) & (1.01 - best < UNIQUENESS * (1.01 - second))
    return peaks, is_sure & (peaks > 0) & (peaks < count - 1)


def _refine(patches: Array, gradients: Array, strips: Array, peaks: Array) -> tuple[Array, Array]:
    """Gauss-Newton on the shift. A parabola through the scores would cause pixel locking."""
    each = np.arange(len(patches))
    windows = sliding_window_view(strips, SIDE_PX, axis=2)
    gradients = _centred(gradients)
    gradients -= patches * _dot(gradients, patches)[:, None, None]
    hessian = _dot(gradients, gradients) + 1e-9
    shifts = peaks.astype(np.float32)
    for _ in range(3):
        whole = np.minimum(np.maximum(shifts, 0).astype(int), windows.shape[2] - 2)
        part = (shifts - whole).astype(np.float32)[:, None, None]
        sampled = (1 - part) * windows[each, :, whole] + part * windows[each, :, whole + 1]
        errors = patches - _normalised(sampled)[0]
        shifts = shifts + np.minimum(np.maximum(_dot(gradients, errors) / hessian, -0.6), 0.6)
    # Compression and blur tie neighbouring pixels together: count about one in four.
    return shifts.astype(float), np.sqrt(_dot(errors, errors) * 4 / SIDE_PX**2 / hessian)
