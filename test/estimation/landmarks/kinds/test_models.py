import numpy as np
import pytest
from support.geometry import assert_sighting_jacobians, jacobian, pose_jacobian

from salient_slam.core.geometry import se2
from salient_slam.estimation.graph.factors import landmark_frame, sighting_factor
from salient_slam.estimation.landmarks.kinds.beacon import Beacon
from salient_slam.estimation.landmarks.kinds.ceiling_features import CeilingLine, Fixture
from salient_slam.estimation.landmarks.kinds.ceiling_models import FixtureSighting, LineSighting
from salient_slam.estimation.landmarks.kinds.corner import Corner, CornerSighting
from salient_slam.estimation.landmarks.kinds.range_bearing import RangeBearing
from salient_slam.estimation.landmarks.kinds.region import RegionSighting
from salient_slam.estimation.landmarks.landmark import Landmark
from salient_slam.estimation.motion import motion_model
from salient_slam.estimation.motion.dead_reckoning import Step


@pytest.fixture(params=range(10))
def rng(request):
    return np.random.default_rng(request.param)


def range_bearing(rng):
    return RangeBearing(rng.normal(0, 0.3, 3), rng.uniform(1, 5), rng.normal(), np.diag([0.1, 0.2]))


def test_motion_jacobian(rng):
    step, at = Step(rng.normal(0, 0.3, 3), np.ones(3), True), rng.normal(size=6)
    numeric = pose_jacobian(lambda x: motion_model.advance(x[:3], x[3:], step)[0], at)
    np.testing.assert_allclose(motion_model.advance(at[:3], at[3:], step)[1], numeric, atol=1e-6)


def test_relative_motion_jacobian(rng):
    at = rng.normal(size=6)
    numeric = pose_jacobian(lambda x: motion_model.relative_motion(x[:3], x[3:])[0], at)
    np.testing.assert_allclose(motion_model.relative_motion(at[:3], at[3:])[1], numeric, atol=1e-6)


def test_range_bearing_jacobians(rng):
    assert_sighting_jacobians(range_bearing(rng), rng.normal(size=3), rng.normal(3, 1, 2))


def test_region_jacobians(rng):
    sighting = RegionSighting(range_bearing(rng), np.array([*rng.normal(0, 0.3, 2), 0]))
    assert_sighting_jacobians(sighting, rng.normal(size=3), rng.normal(3, 1, 3))


def test_locating_a_point_inverts_the_sighting(rng):
    sighting, pose = range_bearing(rng), rng.normal(size=3)
    point, by_pose, covariance = sighting.locate(pose)
    residual, _, by_point = sighting.compare(pose, point)
    np.testing.assert_allclose(residual, 0, atol=1e-9)
    np.testing.assert_allclose(by_pose, jacobian(lambda p: sighting.locate(p)[0], pose), atol=1e-6)
    np.testing.assert_allclose(by_point @ covariance @ by_point.T, sighting.noise, atol=1e-9)


@pytest.mark.parametrize(
    ("model", "size"), [(FixtureSighting, 2), (FixtureSighting, 3), (LineSighting, 2)]
)
def test_ceiling_jacobians_and_inverses(rng, model, size):
    sighting = model(rng.normal(0, 0.2, 2), rng.normal(0, 0.5, 2), rng.normal(), np.eye(size))
    observer = rng.normal(0, [1, 1, 1, 0.02, 0.02, 0.02])
    mean, by_observer, noise = sighting.locate(observer)
    residual, _, by_landmark = sighting.compare(observer, mean)
    np.testing.assert_allclose(residual, 0, atol=1e-9)
    np.testing.assert_allclose(by_landmark @ noise @ by_landmark.T, sighting.noise, atol=1e-9)
    numeric = jacobian(lambda at: sighting.locate(at)[0], observer)
    np.testing.assert_allclose(by_observer, numeric, atol=1e-6)
    assert_sighting_jacobians(sighting, observer, mean + rng.normal(0, 0.1, len(mean)))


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


def test_corner_jacobians_and_inverses(rng):
    sighting = CornerSighting(rng.normal(0, 0.2, 2), *rng.normal(0, 0.4, 2), np.eye(2))
    observer = rng.normal(0, [1, 1, 1, 0.02, 0.02])
    mean, by_observer, _ = sighting.locate(observer, 3.0)
    np.testing.assert_allclose(sighting.compare(observer, mean)[0], 0, atol=1e-9)
    numeric = jacobian(lambda at: sighting.locate(at, 3.0)[0], observer)
    np.testing.assert_allclose(by_observer, numeric, atol=1e-6)
    assert_sighting_jacobians(sighting, observer, mean + rng.normal(0, 0.1, 5))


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
