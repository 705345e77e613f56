import numpy as np

from salient_slam.core.geometry.track import Track
from salient_slam.core.maps.voxels import Voxels
from salient_slam.io.report.voxels import HEIGHT_PX, WIDTH_PX, voxel_figure, voxel_picture

NONE = np.empty((0, 3), np.int32)


def picture(*occupied):
    return voxel_picture(Voxels(np.array(occupied), NONE, 0.05), Track())


def test_a_higher_voxel_is_drawn_higher_and_brighter():
    image = picture((0, 0, 0), (0, 0, 35))
    greens = image[(image != 255).any(axis=2)][:, 1]
    assert greens[0] > 150 > 50 > greens[-1]


def test_a_large_map_fits_the_picture():
    height, width, _ = picture((0, 0, 0), (6000, -3000, 5)).shape
    assert height <= HEIGHT_PX + 1
    assert width <= WIDTH_PX + 1


def test_there_is_a_figure_only_if_there_is_something_under_the_ceiling():
    path = Track(np.arange(2), np.array([[0, 0, 0], [1e12, 0, 0]]))
    assert "1 occupied" in voxel_figure(Voxels(np.array([[1, 2, 3]]), NONE, 0.05), path)
    assert voxel_figure(Voxels(np.array([[1, 2, 50]]), NONE, 0.05), path) is None
    assert voxel_figure(None, path) is None
