import numpy as np
import pytest
from support.geometry import assert_sighting_jacobians, jacobian

from salient_slam import Settings
from salient_slam.core.calibration import SensorCalibration
from salient_slam.core.geometry import se2, se3
from salient_slam.core.observations.corners import CORNER_ROW
from salient_slam.core.records import Mount, Observations, Odometry
from salient_slam.estimation.calibration.corrections import corrected
from salient_slam.estimation.estimator import Estimator
from salient_slam.estimation.graph.sightings import measure
from salient_slam.estimation.landmarks.kinds.corner import Corner, CornerSighting
from salient_slam.estimation.landmarks.landmark import Landmark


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
    landmark = Landmark(0, "corner", Corner(np.empty(0), 0.5), mean, 1e-6 * np.eye(5), 0.0)
    sighting = CornerSighting(np.zeros(2), 0.0, 0.3, 1e-6 * np.eye(2))
    step, information, by_tilt = measure(landmark, sighting, np.zeros(5), np.zeros(3))
    assert 1 < step[0] < 2
    np.testing.assert_allclose(by_tilt[0], 0, atol=1e-9)
    assert np.linalg.eigvalsh(information).min() > 0


@pytest.mark.parametrize("seed", range(3))
def test_corners_without_a_range_hold_the_heading_in_a_turn_on_the_spot(seed):
    rng, settings = np.random.default_rng(seed), Settings()
    mount = Mount("eye", se3.from_planar(np.array([0.1, 0, 0]), 0.6) @ se3.BODY_FROM_OPTICAL)
    places = rng.uniform(1.5, 5, 120) * np.exp(1j * rng.uniform(-np.pi, np.pi, 120))
    points = np.column_stack([places.real, places.imag, rng.uniform(0, 1.5, 120)])
    rows = np.zeros(len(points), CORNER_ROW)
    rows["descriptor"], rows["bearing_sigma"] = 255 * rng.random((len(rows), 128)) ** 4, 0.001
    estimator = Estimator(settings.odometry, settings.filter)
    for step in range(31):
        stamp, pose = 0.2 * step, np.array([0, 0, 0.1 * step])
        estimator.add_odometry(Odometry(stamp, 0.88 * pose))
        rays = se3.apply(se3.inverse(se3.from_planar(pose) @ mount.base_from_sensor), points)
        rays = rng.normal(rays / np.linalg.norm(rays, axis=1, keepdims=True), 0.001)
        rows["x"], rows["y"], rows["z"] = rays.T
        estimator.add_observations(Observations("corner", stamp, mount, rows[rays[:, 2] > 0.8]))
    assert abs(se2.between(pose, estimator.estimate().map_from_base)[2]) < 0.08


def test_corners_count_for_less_beside_a_camera_that_has_ranges():
    rows, mount = np.zeros(1, CORNER_ROW), Mount("eye", se3.BODY_FROM_OPTICAL)
    rows["bearing_sigma"] = 0.001
    seen = Observations("corner", 0.0, mount, rows)
    alone, beside = (
        corrected(seen, SensorCalibration(sensor, mount), (0, 0)).rows["bearing_sigma"]
        for sensor in ("forward", "stereo")
    )
    assert beside > 5 * alone and alone == rows["bearing_sigma"]
