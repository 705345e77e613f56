"""Matches single rays again in a finer pair, which lessens their error and so extends the reach."""

from dataclasses import dataclass

import cv2
import numpy as np

from salient_slam.core.arrays import Array, Image
from salient_slam.core.geometry.camera import StereoRig

# A patch, with a column more on each side for its gradient.
_COLUMNS, _ROWS = np.meshgrid(np.arange(-6, 7, dtype="f4"), np.arange(-4, 5, 2, dtype="f4"))
# The patches may differ by as much as a shift of this many pixels would make them. A ray beyond
# that is worse than the noise model says: it is on a faint texture, or across a step in depth.
MAX_RESIDUAL_PX = 0.7
MIN_CORRELATION = 0.8
_RAYS_AT_ONCE = 512  # Their patches fit into the cache.


@dataclass(frozen=True, eq=False)
class FinePair:
    """Grey images."""

    rig: StereoRig
    left: Image
    right: Image

    def refined(self, points: Array) -> Array:
        """(n, 3) points, moved along their rays. NaN where the patches disagree with the match."""
        columns, rows, disparities = self.rig.project(points).astype(np.float32).T
        sources = columns - disparities - np.float32(self.rig.disparity_at_infinity_px)
        left, right = self.left.astype(np.float32), self.right.astype(np.float32)
        steps = np.empty(len(points), np.float32)
        for first in range(0, len(points), _RAYS_AT_ONCE):
            some = slice(first, first + _RAYS_AT_ONCE)
            steps[some] = _disparity_steps(
                _patches(left, columns[some], rows[some]),
                _patches(right, sources[some], rows[some]),
            )
        return np.asarray(points * (disparities / (disparities + steps))[:, None])


def _patches(image: Array, columns: Array, rows: Array) -> Array:
    """(rows, columns, n)."""
    x, y = _COLUMNS.reshape(-1, 1) + columns, _ROWS.reshape(-1, 1) + rows
    patches = cv2.remap(image, x, y, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)
    return patches.reshape(*_COLUMNS.shape, -1)


def _disparity_steps(left: Array, right: Array) -> Array:
    """A Lucas-Kanade step along the row, whatever the gain and offset of the brightness."""
    left, right = _normalised(left), _normalised(right)
    both = left + right
    slope = (both[:, 2:] - both[:, :-2]) / 4
    energy, correlation = _dot(slope, slope) + 1e-3, _dot(left, right)
    is_sound = (correlation > MIN_CORRELATION) & (2 - 2 * correlation < MAX_RESIDUAL_PX**2 * energy)
    return np.where(is_sound, _dot(slope, (right - left)[:, 1:-1]) / energy, np.nan)


def _normalised(patches: Array) -> Array:
    centred = patches - patches.mean(axis=(0, 1))
    return np.asarray(centred / np.sqrt(_dot(centred, centred) + 1e-3))


def _dot(first: Array, second: Array) -> Array:
    return np.asarray(np.einsum("ijn,ijn->n", first, second))
