import numpy as np
import pytest
from support.geometry import assert_sighting_jacobians, jacobian

from salient_slam.estimation.landmarks.kinds.ceiling_models import FixtureSighting, LineSighting


@pytest.fixture(params=range(10))
def rng(request):
    return np.random.default_rng(request.param)


@pytest.mark.parametrize(
    ("model", "size"), [(FixtureSighting, 2), (FixtureSighting, 3), (LineSighting, 2)]
)
def test_ceiling_jacobians_and_inverses(rng, model, size):
    sighting = model(rng.normal(0, 0.2, 2), rng.normal(0, 0.5, 2), rng.normal(), np.eye(size))
    observer = rng.normal(0, [1, 1, 1, 0.02, 0.02])
    mean, by_observer, noise = sighting.locate(observer)
    residual, _, by_landmark = sighting.compare(observer, mean)
    np.testing.assert_allclose(residual, 0, atol=1e-9)
    np.testing.assert_allclose(by_landmark @ noise @ by_landmark.T, sighting.noise, atol=1e-9)
    numeric = jacobian(lambda at: sighting.locate(at)[0], observer)
    np.testing.assert_allclose(by_observer, numeric, atol=1e-6)
    assert_sighting_jacobians(sighting, observer, mean + rng.normal(0, 0.1, len(mean)))
