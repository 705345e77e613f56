import numpy as np
from hypothesis import example, given
from hypothesis import strategies as st

from salient_slam.core.maps.voxels import one_per_cell

COORDINATE = st.floats(-2, 2, width=32) | st.floats(-4096, 4096, width=32)


@given(st.lists(st.tuples(COORDINATE, COORDINATE, COORDINATE), max_size=8))
@example([(-40, 0, 0), (6.3, 0, 0), (5.9999995, 0, 0)])  # Shifting first would round it up.
def test_each_cell_that_holds_points_keeps_exactly_one(points):
    points = np.array(points, np.float32).reshape(-1, 3)
    kept = np.floor(points[one_per_cell(points.T)])
    assert sorted(kept.tolist()) == np.unique(np.floor(points), axis=0).tolist()
