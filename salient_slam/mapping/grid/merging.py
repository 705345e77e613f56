"""Overlays one occupancy grid on another, whatever their extents and resolutions."""

import numpy as np

from salient_slam.core.arrays import Array
from salient_slam.core.records import Grid

UNKNOWN = -1
EDGE_TOLERANCE = 0.01
"""Of a cell. A message holds the resolution in 32 bits, so equal edges differ slightly."""


def merge_grids(base: Grid | None, overlay: Grid | None) -> Grid | None:
    """A grid on the cells of `base` that covers both; with only one of them, that one.

    A cell takes the highest value of all that overlap it: occupied, then free, then unknown.
    So an obstacle is never lost, neither to the other sensor's free space nor by resampling.
    """
    if base is None or overlay is None:
        return base or overlay
    scale = overlay.resolution_m / base.resolution_m
    offset = (np.array(overlay.origin) - base.origin) / base.resolution_m
    resampled, first_column = _resample_rows(overlay.cells.T, offset[0], scale)
    resampled, first_row = _resample_rows(resampled.T, offset[1], scale)

    first = np.array([first_row, first_column])
    before = np.maximum(-first, 0)
    after = np.maximum(first + resampled.shape - base.cells.shape, 0)
    cells = np.pad(base.cells, np.column_stack([before, after]), constant_values=UNKNOWN)
    (row, column), (height, width) = first + before, resampled.shape
    covered = cells[row : row + height, column : column + width]
    np.maximum(covered, resampled, out=covered)
    x, y = (base.origin - before[::-1] * base.resolution_m).tolist()
    return Grid(cells, (x, y), base.resolution_m)


def _resample_rows(cells: Array, offset: float, scale: float) -> tuple[Array, int]:
    """The maximum over each new row, and the first new row's index.

    Row i of `cells` begins at `offset + i * scale`, counted in new rows.
    """
    edges = offset + scale * np.arange(len(cells) + 1)
    tolerance = EDGE_TOLERANCE * min(scale, 1.0)
    firsts = np.floor(edges[:-1] + tolerance).astype(int)
    lasts = np.floor(edges[1:] - tolerance).astype(int)
    new_rows = np.arange(firsts[0], lasts[-1] + 1)
    lowest = np.searchsorted(lasts, new_rows)
    highest = np.searchsorted(firsts, new_rows, side="right") - 1
    resampled = cells[lowest]
    for step in range(1, (highest - lowest).max() + 1):
        np.maximum(resampled, cells[np.minimum(lowest + step, highest)], out=resampled)
    return resampled, int(firsts[0])
