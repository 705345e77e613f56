"""How well the scans fit the grid that was drawn from them all."""

from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from salient_slam.core.arrays import Array
from salient_slam.core.geometry.track import Track
from salient_slam.core.records import Grid, Scan
from salient_slam.mapping.grid import beams

MAX_SCANS, MIN_SPACING, MAX_ECHOES, MIN_ECHOES = 1500, 3, 60, 20
# Further echoes are too sparse to make walls.
MAX_RANGE_M, NEAR_WALL_M = 6.0, 0.15
# A passer-by or a door spoils fewer than half of this many scans in a row.
STRETCH = 15


def worst_stretch(grid: Grid, scans: Sequence[Scan], track: Track) -> tuple[float, Array]:
    """Its median share of echoes that lie near no occupied cell, and the robot's place there."""
    chosen = scans[:: max(MIN_SPACING, -(-len(scans) // MAX_SCANS))]
    if len(chosen) < STRETCH:
        return 0.0, np.zeros(2)
    shares = [_misfit(grid, beams.trace(scan, track, MAX_RANGE_M, 0.0)) for scan in chosen]
    medians = np.median(sliding_window_view(shares, STRETCH), axis=1)
    worst = int(medians.argmax())
    return float(medians[worst]), track.at(chosen[worst + STRETCH // 2].stamp)[:2]


def _misfit(grid: Grid, traced: beams.Beams) -> float:
    if len(echoes := traced.ends[traced.hits]) < MIN_ECHOES:
        return 0.0
    echoes = echoes[:: -(-len(echoes) // MAX_ECHOES)]
    reach = max(round(NEAR_WALL_M / grid.resolution_m), 1)
    cells = np.floor((echoes - grid.origin) / grid.resolution_m).astype(int)
    around = cells[:, :, None] + np.arange(-reach, reach + 1)
    columns, rows = (np.clip(around[:, i], 0, grid.cells.shape[1 - i] - 1) for i in (0, 1))
    return 1 - float((grid.cells[rows[:, :, None], columns[:, None]] > 0).any(axis=(1, 2)).mean())
