import numpy as np
import pytest

from salient_slam.estimation.filter.variance_factor import EXPECTED_NIS, LEAST, VarianceFactor


@pytest.mark.parametrize(("share", "expected"), [(0.01, LEAST), (0.6, 0.6), (5.0, 1.0)])
def test_it_follows_the_innovations_within_its_bounds(share, expected):
    factor = VarianceFactor()
    assert factor.value == 1
    for square in np.random.default_rng(0).chisquare(4, 2000):
        factor.add(share * EXPECTED_NIS * square, 4)
    assert factor.value == pytest.approx(expected, rel=0.1)
