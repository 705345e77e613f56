from dataclasses import replace

import numpy as np
import pytest
from support.geometry import jacobian

from salient_slam.core.geometry import se3
from salient_slam.core.geometry.camera import StereoRig
from salient_slam.core.records import Mount
from salient_slam.perception.stereo.base_motion import CameraModel, base_motion
from salient_slam.perception.stereo.ego_motion import solve_ego_motion
from salient_slam.perception.stereo.reprojection import Intrinsics, Tracks, linearise, perturbed

RIG = StereoRig(640, 480, 450, 440, 320, 240, 0.12)
MOUNT = se3.from_planar(np.array([0.15, 0.06, 0]), 0.6) @ se3.BODY_FROM_OPTICAL
STEP = np.array([0.2, 0.01, 0.08])
PRIOR = np.diag([0.02, 0.5]) ** 2


def camera_motion(step, mount=MOUNT):
    return se3.inverse(se3.from_planar(step) @ mount) @ mount


def scene(rng, motion, noise_px=0.1, rig=RIG, count=200):
    points = rig.triangulate(rng.uniform(0, 480, (count, 2)), rng.uniform(6, 40, count))
    after = rig.project(se3.apply(motion, points)) + rng.normal(0, noise_px, (count, 3))
    return Tracks(rig.project(points), after, np.full((count, 3), 0.2))


def person(rng, count):
    """Points on somebody who keeps 1.5 m ahead of the robot."""
    pixels = RIG.project(rng.uniform((-0.2, -0.7, 1.45), (0.2, 0.3, 1.55), (count, 3)))
    return Tracks(pixels, pixels + rng.normal(0, 0.1, (count, 3)), np.full((count, 3), 0.2))


def joined(*parts):
    return Tracks(*(np.vstack([getattr(p, name) for p in parts]) for name in vars(parts[0])))


def solve(tracks, wheels=None):
    guess = np.eye(4) if wheels is None else camera_motion(wheels)
    return solve_ego_motion(Intrinsics(RIG), PRIOR, tracks, guess, MOUNT, wheels is not None)


@pytest.mark.parametrize("is_depth", [False, True])
def test_reprojection_jacobian(is_depth):
    motion = camera_motion(STEP)[None]
    tracks = scene(np.random.default_rng(0), motion[0])

    def linearised(x):
        camera = Intrinsics(RIG, is_depth, 0.02 + x[6], 0.3 + x[7])
        return linearise(camera, tracks, perturbed(motion, x[None, :6]))

    numeric = jacobian(lambda x: -linearised(x)[0], np.zeros(8))
    np.testing.assert_allclose(linearised(np.zeros(8))[1], numeric, atol=1e-3)


def test_base_motion_jacobian():
    motion = perturbed(camera_motion(STEP)[None], np.full((1, 6), 0.02))

    def moved(x):
        mount = MOUNT.copy()
        mount[:3, :3] = se3.tilt(*x[6:]) @ MOUNT[:3, :3]
        return base_motion(mount, perturbed(motion, x[None, :6])[0])

    numeric = jacobian(lambda x: moved(x)[0], np.zeros(8))
    np.testing.assert_allclose(moved(np.zeros(8))[1], numeric, atol=1e-5)


def test_a_third_of_the_points_may_be_on_something_that_moves():
    tracks = scene(np.random.default_rng(1), camera_motion(STEP))
    tracks.after[:66, 0] += 15
    ego = solve(tracks)
    np.testing.assert_allclose(ego.after_from_before, camera_motion(STEP), atol=2e-3)
    assert not ego.inliers[:66].any()


@pytest.mark.parametrize("seed", range(5))
def test_a_person_ahead_who_holds_most_points_does_not_stop_the_robot(seed):
    rng, step = np.random.default_rng(seed), np.array([0.15, 0, 0])
    ego = solve(joined(scene(rng, camera_motion(step), count=30), person(rng, 150)), 1.03 * step)
    np.testing.assert_allclose(ego.after_from_before, camera_motion(step), atol=3e-3)
    assert ego.is_conclusive


def test_one_body_is_no_proof_of_a_stall_but_a_room_is():
    rng = np.random.default_rng(0)
    assert not solve(person(rng, 150), STEP).is_conclusive
    stalled = solve(scene(rng, np.eye(4)), STEP)
    np.testing.assert_allclose(stalled.after_from_before, np.eye(4), atol=2e-3)
    assert stalled.is_conclusive


@pytest.mark.parametrize("is_depth", [False, True])
def test_tilt_focal_length_and_disparity_offset_are_learnt(is_depth):
    rng, model = np.random.default_rng(2), CameraModel(is_depth)
    errors = np.array([0.04, -0.03, 0.02, 0 if is_depth else 0.6])
    mount, scale = MOUNT.copy(), 1 + errors[2]
    mount[:3, :3] = se3.tilt(*errors[:2]) @ MOUNT[:3, :3]
    rig = replace(RIG, fx=450 * scale, fy=440 * scale, baseline_m=0.12 / scale**is_depth)
    for step in np.tile([[0.2, 0, 0], [0.02, 0, 0.25]], (30, 1)):
        tracks = scene(rng, camera_motion(step, mount), rig=rig)
        tracks.before[:, 2] -= errors[3]
        tracks.after[:, 2] -= errors[3]
        prior = model.intrinsics(RIG), model.covariance[2:, 2:]
        ego = solve_ego_motion(*prior, tracks, camera_motion(step), MOUNT, True)
        found = model.reduce(Mount("camera", MOUNT), ego)[0]
    assert (np.abs(model.errors - errors) < (0.003, 0.003, 0.001, 0.05)).all()
    np.testing.assert_allclose(found, step, atol=1e-3)


def test_nonsense_gives_no_motion():
    assert solve(scene(np.random.default_rng(3), camera_motion(STEP), noise_px=40)) is None
