import numpy as np
import pytest
from support.geometry import assert_sighting_jacobians, jacobian

from salient_slam.estimation.landmarks.kinds.range_bearing import RangeBearing


@pytest.fixture(params=range(10))
def rng(request):
    return np.random.default_rng(request.param)


def range_bearing(rng):
    return RangeBearing(rng.normal(0, 0.3, 3), rng.uniform(1, 5), rng.normal(), np.diag([0.1, 0.2]))


def test_range_bearing_jacobians(rng):
    assert_sighting_jacobians(range_bearing(rng), rng.normal(size=3), rng.normal(3, 1, 2))


def test_locating_a_point_inverts_the_sighting(rng):
    sighting, pose = range_bearing(rng), rng.normal(size=3)
    point, by_pose, covariance = sighting.locate(pose)
    residual, _, by_point = sighting.compare(pose, point)
    np.testing.assert_allclose(residual, 0, atol=1e-9)
    np.testing.assert_allclose(by_pose, jacobian(lambda p: sighting.locate(p)[0], pose), atol=1e-6)
    np.testing.assert_allclose(by_point @ covariance @ by_point.T, sighting.noise, atol=1e-9)
