import cv2
import numpy as np
import yaml
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

from salient_slam.core.records import Grid
from salient_slam.io.results.map_file import write_map

CELLS = arrays(
    np.int8, array_shapes(min_dims=2, max_dims=2), elements=st.sampled_from([-1, 0, 100])
)


@given(cells=CELLS, x=st.floats(-1e4, 1e4), y=st.floats(-1e4, 1e4))
def test_a_map_reloads_by_the_rules_of_nav2(tmp_path_factory, cells, x, y):
    folder = tmp_path_factory.mktemp("map")
    write_map(Grid(cells, (x, y), 0.05), folder)

    meta = yaml.safe_load((folder / "map.yaml").read_text())
    occupancy = 1 - cv2.imread(str(folder / meta["image"]), cv2.IMREAD_GRAYSCALE)[::-1] / 255
    loaded = np.select(
        [occupancy > meta["occupied_thresh"], occupancy < meta["free_thresh"]], [100, 0], -1
    )
    np.testing.assert_array_equal(loaded, cells)
    np.testing.assert_allclose(meta["origin"], [x, y, 0], atol=1e-6)
    assert (meta["resolution"], meta["negate"]) == (0.05, 0)
