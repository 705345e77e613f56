import numpy as np
import pytest
from support.geometry import jacobian
from support.synthetic_drive import CAMERA

from salient_slam.core.calibration import SensorCalibration
from salient_slam.core.observations.ceiling import CEILING_ROW
from salient_slam.core.records import KEYPOINT_ROW, Observations
from salient_slam.estimation.calibration.corrections import corrected
from salient_slam.estimation.landmarks.kinds import FRAME_MODELS


def keypoints(rng, disparity):
    rows = np.zeros(10, KEYPOINT_ROW)
    rows["x"], rows["y"], rows["z"] = rng.normal((0.7, -0.4, 2.0), 0.02, (10, 3)).T
    rows["bearing_sigma"], rows["range_sigma"], rows["disparity"] = 1e-3, 0.01, disparity
    return rows


def fixture(rng):
    rows = np.zeros(1, CEILING_ROW)
    rows["slope"], rows["angle"], rows["angle_sigma"] = rng.normal(0, 0.5, 2), 0.7, 0.01
    return rows


@pytest.mark.parametrize("sensor", ["stereo", "depth", "ceiling"])
def test_the_filters_jacobians_are_those_of_the_corrections(sensor):
    rng = np.random.default_rng(0)
    kind = "ceiling" if sensor == "ceiling" else "region"
    rows = fixture(rng) if sensor == "ceiling" else keypoints(rng, 27 * (sensor == "stereo"))
    seen, indices = Observations(kind, 0, CAMERA, rows), list(FRAME_MODELS[kind].camera_errors)
    observer = np.append([1, 2, 0.5], np.zeros(len(indices)))

    def discovery(some_errors):
        errors = np.zeros(8)
        errors[indices] = 1e3 * some_errors  # The rows hold float32, so steps must be large.
        frame = corrected(seen, SensorCalibration(sensor, CAMERA, errors), (0, 0))
        model = FRAME_MODELS[kind](frame, observer, 1e-6 * np.eye(len(observer)))
        return model.discoveries([], observer)[0]

    numeric = jacobian(lambda x: discovery(x).mean, observer[3:]) / 1e3
    np.testing.assert_allclose(discovery(observer[3:]).by_observer[:, 3:], numeric, atol=5e-3)
