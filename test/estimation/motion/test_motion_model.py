import numpy as np
import pytest
from support.geometry import pose_jacobian

from salient_slam.estimation.motion import motion_model
from salient_slam.estimation.motion.dead_reckoning import Step, Totals


@pytest.fixture(params=range(10))
def rng(request):
    return np.random.default_rng(request.param)


def test_motion_jacobian(rng):
    totals = Totals(*rng.uniform(0, 0.3, len(Totals._fields)))._replace(blind_s=0)
    step, at = Step(rng.normal(0, 0.3, 3), totals), rng.normal(size=11)

    def advance(x):
        return motion_model.advance(x[:3], x[3:], step, np.ones(3))

    np.testing.assert_allclose(
        advance(at)[1], pose_jacobian(lambda x: advance(x)[0], at), atol=1e-6
    )


def test_relative_motion_jacobian(rng):
    at = rng.normal(size=6)
    numeric = pose_jacobian(lambda x: motion_model.relative_motion(x[:3], x[3:])[0], at)
    np.testing.assert_allclose(motion_model.relative_motion(at[:3], at[3:])[1], numeric, atol=1e-6)
