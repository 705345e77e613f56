from dataclasses import replace

import cv2
import numpy as np
import pytest

from salient_slam.core.errors import InputError
from salient_slam.core.geometry.camera import Camera
from salient_slam.io.cameras.rectification import Rectifier, is_raw_topic

IDEAL = Camera.pinhole(320, 240, 200)


@pytest.mark.parametrize(
    "model, distortion",
    [
        ("plumb_bob", [-0.25, 0.06, 0.002, -0.001, 0]),
        ("rational_polynomial", [0.1, 0.02, 0, 0, 0, 0.35, 0.01, 0]),
        ("equidistant", [0.02, -0.01, 0, 0]),
    ],
)
def test_a_spot_lands_where_the_projection_matrix_puts_it(model, distortion):
    turn = cv2.Rodrigues(np.array([0.02, -0.04, 0.03]))[0]
    camera = replace(
        IDEAL, distortion_model=model, distortion=np.array(distortion), rectification=turn
    )
    point, zero = np.array([0.55, -0.35, 1.0]), np.zeros(3)
    project = cv2.fisheye.projectPoints if model == "equidistant" else cv2.projectPoints
    u, v = project(point.reshape(1, 1, 3), zero, zero, camera.matrix, camera.distortion)[0].ravel()
    rows, columns = np.mgrid[:240, :320]
    raw = (255 * np.exp(-((columns - u) ** 2 + (rows - v) ** 2) / 8)).astype(np.uint8)

    spot = cv2.moments(Rectifier(camera)(raw))

    expected = camera.projection[:, :3] @ turn @ point
    centre = np.array([spot["m10"], spot["m01"]]) / spot["m00"]
    np.testing.assert_allclose(centre, expected[:2] / expected[2], atol=0.2)


def test_an_ideal_camera_costs_nothing():
    image = np.zeros((240, 320), np.uint8)
    assert Rectifier(IDEAL)(image) is image


@pytest.mark.parametrize(
    "changes, cause",
    [
        ({"distortion_model": "omni", "distortion": np.ones(4)}, "'omni'"),
        ({"matrix": np.zeros((3, 3))}, "no focal length in K"),
    ],
)
def test_an_unusable_calibration_says_why(changes, cause):
    with pytest.raises(InputError, match=cause):
        Rectifier(replace(IDEAL, **changes))


def test_topic_names_tell_raw_from_rectified():
    assert all(map(is_raw_topic, ["/left/image_raw", "/left/image_color", "/direct/left/image"]))
    assert not any(map(is_raw_topic, ["/infra1/image_rect_raw", "/left/rectified/compressed"]))
