from types import SimpleNamespace

import numpy as np
import pytest
from support.geometry import assert_sighting_jacobians, jacobian

from salient_slam.estimation.graph.sightings import measure
from salient_slam.estimation.landmarks.kinds.corner import Corner, CornerSighting


@pytest.fixture(params=range(10))
def rng(request):
    return np.random.default_rng(request.param)


def test_corner_jacobians_and_inverses(rng):
    sighting = CornerSighting(rng.normal(0, 0.2, 2), *rng.normal(0, 0.4, 2), np.eye(2))
    observer = rng.normal(0, [1, 1, 1, 0.02, 0.02])
    mean, by_observer, _ = sighting.locate(observer, 3.0)
    np.testing.assert_allclose(sighting.compare(observer, mean)[0], 0, atol=1e-9)
    numeric = jacobian(lambda at: sighting.locate(at, 3.0)[0], observer)
    np.testing.assert_allclose(by_observer, numeric, atol=1e-6)
    assert_sighting_jacobians(sighting, observer, mean + rng.normal(0, 0.1, 5))


def test_a_sighting_that_is_far_too_steep_leaves_the_corner_in_front_of_the_camera():
    mean = np.array([0, 0, 0, 0.05, 0.5])
    landmark = SimpleNamespace(feature=Corner(np.empty(0), 0.5), mean=mean, turned=0.0)
    sighting = CornerSighting(np.zeros(2), 0.0, 0.3, 1e-6 * np.eye(2))
    step, information, by_tilt = measure(landmark, sighting, np.zeros(5), np.zeros(3))
    assert 1 < step[0] < 2
    np.testing.assert_allclose(by_tilt[0], 0, atol=1e-9)
    assert np.linalg.eigvalsh(information).min() > 0
