import numpy as np
import pytest

from salient_slam.core.records import Region
from salient_slam.io.cameras.overlay import beside_maps, draw_ceiling, draw_regions


@pytest.mark.parametrize("shape", [(240, 320), (240, 320, 3)])
def test_a_region_is_outlined_on_a_copy(shape):
    image = np.zeros(shape, np.uint8)
    drawn = draw_regions(image, [Region((50, 40, 150, 100), (100, 70), 1.0)])
    rows, columns = np.nonzero(drawn.any(axis=2))
    assert (columns.min(), rows.min(), columns.max(), rows.max()) == (50, 40, 149, 99)
    assert not drawn[70, 100].any() and not image.any()


def test_maps_stand_in_a_column_beside_the_picture():
    picture = np.full((241, 320, 3), 77, np.uint8)
    sheet = beside_maps(picture, {"high": np.ones((6, 8)), "empty": np.zeros((6, 8))})
    assert sheet.shape == (241, 480, 3)
    assert (sheet[:, :320] == picture).all()
    assert sheet[60, 400].mean() > 200 and sheet[180, 400].mean() < 10


def test_a_ceiling_line_is_drawn_through_its_points():
    line = np.array([[10, 10], [50.2, 80], [200, 90]])
    drawn = draw_ceiling(np.zeros((240, 320), np.uint8), [], [line]).any(axis=2)
    assert drawn[[10, 80, 90], [10, 50, 200]].all()
    assert not drawn[100:].any()
