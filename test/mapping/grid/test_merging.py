import numpy as np
import pytest

from salient_slam.core.records import Grid
from salient_slam.mapping.grid.merging import merge_grids


def grid(cells, origin, resolution_m):
    return Grid(np.array(cells, np.int8), origin, resolution_m)


def values_at(grid, points):
    columns, rows = np.floor((points - grid.origin) / grid.resolution_m).astype(int).T
    return grid.cells[rows, columns]


def test_occupied_wins_over_free_and_free_over_unknown():
    laser = grid([[-1, -1, -1], [0, 0, 0], [100, 100, 100]], (1.0, -2.0), 0.05)
    voxels = grid([[-1, 0, 100]] * 3, (1.0, -2.0), float(np.float32(0.05)))
    merged = merge_grids(laser, voxels)
    assert merged.cells.tolist() == [[-1, 0, 100], [0, 0, 100], [100, 100, 100]]
    assert (merged.origin, merged.resolution_m) == ((1.0, -2.0), 0.05)
    assert laser.cells[0, 2] == -1


def test_grids_that_lie_apart_are_both_covered():
    merged = merge_grids(grid([[0]], (0.0, 0.0), 1.0), grid([[100]], (-2.0, 1.0), 1.0))
    assert merged.origin == (-2.0, 0.0)
    assert merged.cells.tolist() == [[-1, -1, 0], [100, -1, -1]]


def test_either_grid_alone_is_the_result():
    alone = grid([[0]], (0.0, 0.0), 1.0)
    assert merge_grids(alone, None) is merge_grids(None, alone) is alone
    assert merge_grids(None, None) is None


@pytest.mark.parametrize("resolution_m", [0.02, 0.05, 0.07, 0.2])
def test_resampling_loses_no_obstacle_and_grows_none_by_more_than_a_cell(resolution_m):
    rng = np.random.default_rng(0)
    laser = grid(np.zeros((20, 30)), (-0.5, 0.25), 0.05)
    voxels = grid(100 * (rng.random((40, 25)) < 0.03), (-0.63, 0.31), resolution_m)
    merged = merge_grids(laser, voxels)
    corners = np.argwhere(voxels.cells)[:, ::-1]
    for within in ([0.05, 0.05], [0.95, 0.95], [0.05, 0.95]):
        points = voxels.origin + (corners + within) * resolution_m
        assert (values_at(merged, points) == 100).all()
    marked = merged.origin + (np.argwhere(merged.cells == 100)[:, ::-1] + 0.5) * 0.05
    centres = voxels.origin + (corners + 0.5) * resolution_m
    gaps_m = np.abs(marked[:, None] - centres).max(axis=2).min(axis=1)
    assert gaps_m.max() < (resolution_m + 0.05) / 2
