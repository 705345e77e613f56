import numpy as np
import pytest
from support.geometry import jacobian

from salient_slam.core.geometry import se3
from salient_slam.core.geometry.camera import StereoRig
from salient_slam.perception.stereo.ego_motion import (
    DisparityBias,
    Tracks,
    linearise,
    perturbed,
    solve_ego_motion,
)

RIG = StereoRig(640, 480, 450, 440, 320, 240, 0.12)
MOTION = perturbed(np.eye(4)[None], np.array([[0.03, 0.0, -0.25, 0.01, 0.08, 0.0]]))


def scene(rng, noise_px=0.1):
    points = RIG.triangulate(rng.uniform(0, 480, (200, 2)), rng.uniform(1, 40, 200))
    after = RIG.project(se3.apply(MOTION[0], points)) + rng.normal(0, noise_px, (200, 3))
    return Tracks(RIG.project(points), after, np.full((200, 3), 0.2))


def test_jacobian():
    tracks = scene(np.random.default_rng(0))
    numeric = jacobian(
        lambda x: -linearise(RIG, tracks, perturbed(MOTION, x[None, :6]), 0.3 + x[6])[0],
        np.zeros(7),
    )
    np.testing.assert_allclose(linearise(RIG, tracks, MOTION, 0.3)[1], numeric, atol=1e-3)


def test_a_third_of_the_points_may_be_on_something_that_moves():
    tracks = scene(np.random.default_rng(1))
    tracks.after[:66, 0] += 15
    ego = solve_ego_motion(RIG, tracks, np.eye(4), DisparityBias())
    np.testing.assert_allclose(ego.after_from_before, MOTION[0], atol=2e-3)
    assert not ego.inliers[:66].any()
    assert ego.bias.significant == 0


def test_a_flexed_rig_is_noticed():
    tracks = scene(np.random.default_rng(2))
    tracks.before[:, 2] -= 0.8
    tracks.after[:, 2] -= 0.8
    ego = solve_ego_motion(RIG, tracks, np.eye(4), DisparityBias())
    assert ego.bias.mean == pytest.approx(0.8, abs=0.1)
    np.testing.assert_allclose(ego.after_from_before, MOTION[0], atol=2e-3)


def test_nonsense_gives_no_motion():
    tracks = scene(np.random.default_rng(3), noise_px=40)
    assert solve_ego_motion(RIG, tracks, np.eye(4), DisparityBias()) is None
