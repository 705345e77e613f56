import numpy as np
import pytest

from salient_slam.perception.motion_saliency.budget import priority_sample

SIDE = 100
PIXELS = np.arange(SIDE * SIDE)


def test_equal_weights_spread_the_rays_evenly():
    rows, columns = np.divmod(priority_sample(PIXELS, SIDE, np.ones(len(PIXELS)), 1000), SIDE)
    counts = np.histogram2d(rows, columns, 5, [(0, SIDE)] * 2)[0]
    assert counts.sum() == 1000
    assert abs(counts - 40).max() <= 6  # Random rays would stray by twice that.


def test_the_weightiest_are_taken_whole_and_the_rest_in_proportion():
    weights = np.repeat([100, 2, 1, 0], 2500)
    counts = np.bincount(priority_sample(PIXELS, SIDE, weights, 4000) // 2500, minlength=4)
    assert counts == pytest.approx([2500, 1000, 500, 0], abs=10)
