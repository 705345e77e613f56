"""A raster of log-odds that grows to hold what is drawn on it."""

import cv2
import numpy as np

from salient_slam.core.arrays import Array
from salient_slam.core.records import Grid
from salient_slam.mapping.grid.beams import Beams

# Log-odds in tenths, so that a cell is one byte: a hit means p = 0.71 and a miss p = 0.40.
HIT = 9
MISS = -4
# A beam without an echo is weak evidence: it must not outvote the echoes of a dark wall.
SILENT_MISS = -1
# The clamp lets a cell change state, and is wide enough that a passer-by cannot flip it.
CLAMP = 40
# p = 0.65, Nav2's usual `occupied_thresh`.
OCCUPIED_ABOVE = 6
SCANS_TO_FORGET = 2 * CLAMP // -MISS
"""After this many scans whose echoes agree, nothing remains of a cell's past."""

GROWTH_CELLS = 64
_NEVER_SEEN = -128
_SUBPIXEL_BITS = 4


class LogOddsCells:
    """Cell (column, row) covers the square from that index times the resolution, in the map."""

    def __init__(self, resolution_m: float) -> None:
        self._resolution_m = resolution_m
        self._values: Array = np.empty((0, 0), np.int8)
        self._corner: Array = np.zeros(2, int)

    def draw(self, beams: Beams) -> None:
        """Add one scan's evidence. It counts once in each cell, however many beams cross it."""
        if not len(beams.hits):
            return
        starts, ends = beams.starts / self._resolution_m, beams.ends / self._resolution_m
        columns, rows = np.concatenate([starts, ends]).T
        # With a margin, because OpenCV 4 drops a line that runs in the outer half of a border cell.
        low = np.floor([columns.min(), rows.min()]).astype(int) - 1
        high = np.floor([columns.max(), rows.max()]).astype(int) + 2
        window = self._window(low, high)
        evidence = _evidence(window.shape, starts - low, ends - low, beams.hits, beams.echoes)
        indices = np.flatnonzero(evidence.ravel() != 0)
        touched = np.divmod(indices, evidence.shape[1])
        before = window[touched]
        before[before == _NEVER_SEEN] = 0
        window[touched] = np.clip(before + evidence.take(indices), -CLAMP, CLAMP)

    def grid(self) -> Grid | None:
        """The part that was seen, as free, occupied and unknown; None while that is empty."""
        seen = self._values != _NEVER_SEEN
        if not seen.any():
            return None
        column, row, width, height = cv2.boundingRect(seen.view(np.uint8))
        part = np.s_[row : row + height, column : column + width]
        cells = seen[part].view(np.int8) - np.int8(1)
        cells[self._values[part] > OCCUPIED_ABOVE] = 100
        x, y = ((self._corner + np.array([column, row])) * self._resolution_m).tolist()
        return Grid(cells, (x, y), self._resolution_m)

    def _window(self, low: Array, high: Array) -> Array:
        """A view of the cells from `low` up to `high`, growing the raster if it must."""
        if not self._values.size:
            self._corner = low
        below = self._corner - low
        above = high - self._corner - self._values.shape[::-1]
        lacking = np.array([below, above])
        if (lacking > 0).any():
            growth = np.where(lacking > 0, lacking + GROWTH_CELLS, 0)
            self._values = np.pad(self._values, growth.T[::-1], constant_values=_NEVER_SEEN)
            self._corner = self._corner - growth[0]
        (left, bottom), (right, top) = low - self._corner, high - self._corner
        return self._values[bottom:top, left:right]


def _evidence(
    shape: tuple[int, ...], starts: Array, ends: Array, hits: Array, echoes: Array
) -> Array:
    """Rasterise beams, given in cells, into changes of log-odds."""
    evidence = np.zeros(shape, np.int8)
    _draw_lines(evidence, starts[~echoes], ends[~echoes], SILENT_MISS)
    _draw_lines(evidence, starts[echoes], ends[echoes], MISS)
    # A grazing beam runs through cells of the very wall that it hits further on. Sparing the
    # outline between neighbouring hits keeps it from wearing that wall away.
    joined = hits[:-1] & hits[1:]
    _draw_lines(evidence, ends[:-1][joined], ends[1:][joined], 0)
    columns, rows = ends[hits].astype(int).T
    evidence[rows, columns] = HIT
    return evidence


def _draw_lines(image: Array, starts: Array, ends: Array, value: int) -> None:
    # OpenCV puts a pixel's centre at whole coordinates; a cell has its corner there.
    lines = (np.stack([starts, ends], axis=1) - 0.5) * (1 << _SUBPIXEL_BITS)
    cv2.polylines(
        image, list(lines.round().astype(np.int32)), False, (value,), shift=_SUBPIXEL_BITS
    )
