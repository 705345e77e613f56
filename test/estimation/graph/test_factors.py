import numpy as np
import pytest

from salient_slam.core.geometry import se2
from salient_slam.estimation.graph.factors import landmark_frame, sighting_factor
from salient_slam.estimation.landmarks.kinds.beacon import Beacon
from salient_slam.estimation.landmarks.kinds.range_bearing import RangeBearing
from salient_slam.estimation.landmarks.landmark import Landmark


@pytest.fixture(params=range(10))
def rng(request):
    return np.random.default_rng(request.param)


def test_a_sighting_factor_says_what_the_sighting_does(rng):
    """Moving the keyframe costs the same under the factor as under the measurement's own model."""
    sighting = RangeBearing(rng.normal(0, 0.2, 3), 3, 0.3, np.diag([0.02, 0.005]) ** 2)
    keyframe, offset = rng.normal(size=3), rng.normal(0, 0.1, 3)
    observer = se2.compose(keyframe, offset)
    mean = sighting.locate(observer)[0] + rng.normal(0, 0.005, 2)
    landmark = Landmark(0, "beacon", Beacon(1, 0), mean, np.eye(2), 0)
    _, _, step, information, _ = sighting_factor(landmark, sighting, observer, 0, keyframe)
    moved = se2.compose(keyframe, rng.normal(0, 0.01, 3))
    error = se2.between(step, se2.between(moved, landmark_frame(landmark)))
    residual = sighting.compare(se2.compose(moved, offset), mean)[0]
    cost = residual @ np.linalg.solve(sighting.noise, residual)
    assert error @ information @ error == pytest.approx(cost, rel=0.05, abs=0.02)
