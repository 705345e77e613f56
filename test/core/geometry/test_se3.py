import math

import numpy as np
import pytest
from hypothesis import given
from support.geometry import assert_same_pose, poses, transforms

from salient_slam.core.errors import InputError
from salient_slam.core.geometry import se2, se3

POINTS = np.random.default_rng(2).uniform(-5, 5, (6, 3))


def test_quaternions_are_xyzw_and_need_not_be_unit():
    quarter_turn = se3.from_quaternion((0, 0, 0), (0, 0, 3, 3))
    np.testing.assert_allclose(se3.apply(quarter_turn, np.array([1, 0, 0])), [0, 1, 0], atol=1e-12)


@given(transforms)
def test_quaternion_round_trip(transform):
    again = se3.from_quaternion(transform[:3, 3], se3.quaternion(transform))
    np.testing.assert_allclose(again, transform, atol=1e-9)


@given(transforms)
def test_inverse_takes_points_back(transform):
    there = se3.apply(transform, POINTS)
    np.testing.assert_allclose(se3.apply(se3.inverse(transform), there), POINTS, atol=1e-9)


@given(poses, poses)
def test_planar_poses_compose_alike_in_space(a, b):
    product = se3.from_planar(a, height=2.0) @ se3.from_planar(b)
    assert_same_pose(se3.to_planar(product), se2.compose(a, b))
    assert product[2, 3] == 2.0


def test_the_optical_frame_has_z_forward_and_y_down():
    right, down, ahead = se3.apply(se3.BODY_FROM_OPTICAL, np.eye(3)).tolist()
    assert (right, down, ahead) == ([0, -1, 0], [0, 0, -1], [1, 0, 0])


@pytest.mark.parametrize(
    "translation, quaternion", [((0, 0, 0), (0, 0, 0, 0)), ((math.nan, 0, 0), (0, 0, 0, 1))]
)
def test_an_invalid_pose_is_refused(translation, quaternion):
    with pytest.raises(InputError, match="not a valid pose"):
        se3.from_quaternion(translation, quaternion)
