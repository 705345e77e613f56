import numpy as np
import pytest
from support.geometry import jacobian

from salient_slam.estimation.landmarks.kinds.ceiling_features import CeilingLine, Fixture
from salient_slam.estimation.landmarks.kinds.corner import Corner


@pytest.fixture(params=range(10))
def rng(request):
    return np.random.default_rng(request.param)


@pytest.mark.parametrize(
    "feature",
    [
        Corner(None, 0.5),
        Fixture(None, False, 0.5, 1),
        CeilingLine(np.array([-0.2, 0.6]), 0, 0.5, 1),
    ],
)
def test_place_jacobians(rng, feature):
    mean = np.append(rng.normal(size=4), rng.uniform(0.2, 1))
    numeric = jacobian(lambda at: feature.place(at).xy, mean)
    np.testing.assert_allclose(feature.place(mean).jacobian, numeric, atol=1e-5)
