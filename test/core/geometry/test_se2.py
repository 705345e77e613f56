import math

import numpy as np
import pytest
from hypothesis import given
from support.geometry import angles, assert_same_pose, pose_jacobian, poses

from salient_slam.core.geometry import se2

POINTS = np.random.default_rng(1).uniform(-5, 5, (6, 3))


@given(angles)
def test_wrap_keeps_the_direction(angle):
    wrapped = se2.wrap(angle)
    assert abs(wrapped) <= math.pi
    np.testing.assert_allclose(se2.rotation(wrapped), se2.rotation(angle), atol=1e-12)


def test_a_step_forward_after_a_left_turn_goes_along_y():
    turned = np.array([1, 2, math.pi / 2])
    assert_same_pose(se2.compose(turned, np.array([3, 0, 0])), [1, 5, math.pi / 2])


@given(poses, poses, poses)
def test_compose_is_associative(a, b, c):
    assert_same_pose(se2.compose(se2.compose(a, b), c), se2.compose(a, se2.compose(b, c)))


@given(poses, poses)
def test_between_and_inverse_undo_compose(a, b):
    assert_same_pose(se2.between(a, se2.compose(a, b)), b)
    assert_same_pose(se2.compose(se2.inverse(a), a), np.zeros(3))


@pytest.mark.parametrize("function", [se2.compose, se2.between])
@pytest.mark.parametrize("count", [1, 3, 6])
def test_stacks_give_what_single_poses_do(function, count):
    one, stack = np.array([1.0, -2.0, 0.7]), POINTS[:count]
    assert_same_pose(function(one, stack), [function(one, pose) for pose in stack])
    assert_same_pose(function(stack, one), [function(pose, one) for pose in stack])


@given(poses, poses)
def test_compose_jacobians_match_finite_differences(a, b):
    by_first, by_second = se2.compose_jacobians(a, b)
    np.testing.assert_allclose(by_first, pose_jacobian(lambda x: se2.compose(x, b), a), atol=1e-6)
    np.testing.assert_allclose(by_second, pose_jacobian(lambda x: se2.compose(a, x), b), atol=1e-6)


@given(poses)
def test_apply_moves_points_like_poses_and_keeps_heights(pose):
    moved = se2.apply(pose, POINTS)
    np.testing.assert_allclose(moved[:, :2], se2.compose(pose, POINTS)[:, :2], atol=1e-9)
    np.testing.assert_array_equal(moved[:, 2], POINTS[:, 2])


@given(poses)
def test_align_recovers_a_motion(pose):
    assert_same_pose(se2.align(POINTS[:, :2], se2.apply(pose, POINTS[:, :2])), pose)
