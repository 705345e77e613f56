import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from salient_slam.core.errors import InputError
from salient_slam.core.geometry.camera import Camera, StereoRig

LEFT, RIGHT = Camera.pinhole(640, 480, 450), Camera.pinhole(640, 480, 450, baseline_m=0.12)
points = st.tuples(st.floats(-5, 5), st.floats(-5, 5), st.floats(0.2, 50)).map(np.array)


def pixel(camera, point):
    u, v, w = camera.projection @ [*point, 1]
    return np.array([u / w, v / w])


@given(points, st.floats(-20, 20))
def test_the_rig_agrees_with_both_projection_matrices(point, centre_shift):
    right = Camera.pinhole(640, 480, 450, baseline_m=0.12)
    right.projection[0, 2] += centre_shift
    rig = StereoRig.from_cameras(LEFT, right)
    seen = pixel(LEFT, point)
    disparity = seen[0] - pixel(right, point)[0] - rig.disparity_at_infinity_px
    np.testing.assert_allclose(rig.project(point[None]), [[*seen, disparity]], atol=1e-8)
    np.testing.assert_allclose(
        rig.triangulate(seen[None], np.array([disparity])), [point], atol=1e-8
    )


def test_the_baseline_is_between_the_two_even_if_neither_is_the_reference():
    rig = StereoRig.from_cameras(RIGHT, Camera.pinhole(640, 480, 450, baseline_m=0.5))
    assert rig.baseline_m == pytest.approx(0.38)


@pytest.mark.parametrize(
    "left, right, cause",
    [
        (Camera.pinhole(640, 480, 0), RIGHT, "left stereo camera is not calibrated"),
        (LEFT, Camera.pinhole(640, 480, np.nan), "right stereo camera is not calibrated"),
        (LEFT, LEFT, "baseline is zero"),
        (RIGHT, LEFT, "swapped"),
    ],
)
def test_a_pair_that_cannot_give_depth_says_why(left, right, cause):
    with pytest.raises(InputError, match=cause):
        StereoRig.from_cameras(left, right)
