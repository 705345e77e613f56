from dataclasses import replace

import numpy as np
import pytest
from support.voxel_scene import (
    CRATE,
    FINE_RIG,
    MOUNT,
    RIG,
    WALL,
    depth_frame,
    inside,
    stereo_frame,
    view_of,
)

from salient_slam.core.errors import InputError
from salient_slam.core.geometry import se3
from salient_slam.core.maps.voxels import NO_PRIOR, VoxelSettings
from salient_slam.core.records import LazyImage, Mount, Odometry, StereoFrame
from salient_slam.perception.motion_saliency import saliency
from salient_slam.perception.motion_saliency.candidates import Candidates
from salient_slam.perception.motion_saliency.depth import DepthImage
from salient_slam.perception.motion_saliency.front_end import VoxelFrontEnd


def obstacles(view):
    return se3.apply(MOUNT.base_from_sensor, view.points[view.priors > NO_PRIOR])


def damaged():
    raise InputError("damaged")


@pytest.mark.parametrize("features", ["orb", "sift", "harris_laplace"])
def test_keypoints_share_their_saliency_with_their_object(features, monkeypatch):
    frame, settings = stereo_frame([WALL, CRATE]), VoxelSettings(features=features)
    candidates = Candidates.of(DepthImage.of(frame, 1, 10), MOUNT, settings)
    shared = saliency.obstacle_saliency(candidates, np.zeros(2), settings)
    monkeypatch.setattr(saliency, "OBJECTS_COST_RAYS", settings.budget_rays + 1)
    own = saliency.obstacle_saliency(candidates, np.zeros(2), settings)
    assert (shared >= own).all()
    assert (shared > own).mean() > 0.1


def test_a_standing_robot_spends_a_small_budget_on_what_is_nearest():
    frame = stereo_frame([WALL, CRATE])
    view, whole = (view_of(frame, budget_rays=n) for n in (150, 100_000))
    assert len(view.points) == 150
    assert len(obstacles(view)) == 120
    on_crate, unlimited = (inside(obstacles(one), CRATE, 0.08).mean() for one in (view, whole))
    assert on_crate > 5 * unlimited


def test_the_default_budget_maps_a_far_box_in_the_way_whole_and_thins_the_walls_beside():
    box = ((4.0, -0.2, 0), (4.3, 0.2, 0.8))
    walls = [((0, y, 0), (9, y + 0.1, 2.5)) for y in (-1.1, 1.0)]
    frame = depth_frame([box, *walls])
    chosen, whole = obstacles(view_of(frame)), obstacles(view_of(frame, budget_rays=100_000))
    assert inside(chosen, box, 0.02).sum() == inside(whole, box, 0.02).sum() > 100
    assert 0.1 < inside(chosen, walls[0], 0.02).sum() / inside(whole, walls[0], 0.02).sum() < 0.6


@pytest.mark.parametrize("mode", ["salient", "dense"])
@pytest.mark.parametrize(("max_error_m", "reach_m"), [(0.012, 2.0), (0.048, 4.0), (1.0, 5.0)])
def test_a_depth_camera_reaches_as_far_as_its_noise_and_the_range_allow(mode, max_error_m, reach_m):
    frame = depth_frame([((0, 0.5, 0), (9, 0.6, 2.5))])
    view = view_of(frame, mode=mode, max_error_m=max_error_m, budget_rays=100_000)
    assert reach_m - 0.4 < obstacles(view)[:, 0].max() < reach_m + 0.02


def test_a_pair_with_more_pixels_reaches_farther():
    wall = ((4.3, -5, 0), (4.4, 5, 4))
    assert len(obstacles(view_of(stereo_frame([wall])))) < 20
    found = obstacles(view_of(stereo_frame([wall], rig=FINE_RIG)))
    assert len(found) > 1000
    assert np.percentile(abs(found[:, 0] - 4.3), 90) < 0.08


def test_a_pitching_body_does_not_make_an_obstacle_of_the_far_floor():
    pitch = se3.from_quaternion((0, 0, 0), (0, np.sin(0.014), 0, np.cos(0.014)))
    frame = depth_frame([], mount=Mount("camera", pitch @ MOUNT.base_from_sensor))
    assert not len(obstacles(view_of(replace(frame, mount=MOUNT))))


@pytest.mark.parametrize("side", [1, -1])
def test_the_budget_goes_where_the_robot_is_heading(side):
    frame = depth_frame([((1.5, y - 0.2, 0), (1.7, y + 0.2, 1)) for y in (-0.7, 0.7)], stamp=1.0)
    front_end = VoxelFrontEnd(VoxelSettings(budget_rays=200))
    for stamp in np.arange(0, 1.01, 0.1):
        front_end.add_odometry(Odometry(stamp, stamp * np.array([0.4, 0.2 * side, 0])))
    assert (np.sign(obstacles(front_end.process(frame))[:, 1]) == side).mean() > 0.8


def test_the_salient_get_the_higher_prior_and_the_ground_none():
    view = view_of(depth_frame([WALL, CRATE]), budget_rays=20_000)
    points = se3.apply(MOUNT.base_from_sensor, view.points)
    is_ground = points[:, 2] < 0.099
    crate, wall = (
        view.priors[inside(points, box, 0.01) & (points[:, 2] > 0.101)] for box in (CRATE, WALL)
    )
    assert crate.min() > wall.max() > NO_PRIOR
    assert set(view.priors[is_ground]) == {NO_PRIOR}


def test_dense_mode_has_no_budget_and_keeps_the_ground():
    view = view_of(depth_frame([WALL, CRATE]), mode="dense", budget_rays=100)
    assert len(view.points) > 5000
    assert abs(obstacles(view)[:, 2].min()) < 0.01


@pytest.mark.parametrize(("turn_rad_s", "views"), [(0, 4), (0.8, 10)])
def test_views_come_faster_in_a_turn(turn_rad_s, views):
    frame, front_end, count = depth_frame([WALL]), VoxelFrontEnd(VoxelSettings()), 0
    for stamp in np.arange(0, 3.3, 1 / 6):
        front_end.add_odometry(Odometry(stamp, np.array([0, 0, turn_rad_s * stamp])))
        count += front_end.process(replace(frame, stamp=stamp)) is not None
    assert count == views


def test_a_skipped_frame_is_not_decoded_and_a_damaged_one_costs_no_turn():
    frame, front_end = depth_frame([WALL]), VoxelFrontEnd(VoxelSettings())
    with pytest.raises(InputError):
        front_end.process(replace(frame, depth=LazyImage(damaged)))
    assert front_end.process(replace(frame, stamp=0.1)) is not None
    assert front_end.process(replace(frame, stamp=0.6, left=LazyImage(damaged))) is None


@pytest.mark.parametrize("mode", ["salient", "dense"])
@pytest.mark.parametrize("shape", [(240, 320), (243, 645, 3), (12, 16)])
def test_a_black_frame_of_any_size_gives_no_rays(mode, shape):
    black = LazyImage(lambda: np.zeros(shape, np.uint8))
    frame = StereoFrame(0, MOUNT, replace(RIG, width=shape[1], height=shape[0]), black, black)
    blind = replace(frame, right=None, depth=LazyImage(lambda: np.full(shape[:2], np.nan, "f4")))
    assert (
        view_of(frame, mode=mode).points.shape == view_of(blind, mode=mode).points.shape == (0, 3)
    )


def test_an_absurd_focal_length_asks_for_no_vast_table():
    frame = depth_frame([WALL])
    view = view_of(replace(frame, rig=replace(frame.rig, fx=0.05, fy=0.05)), mode="dense")
    assert len(view.points) > 0.99 * np.isfinite(frame.depth.pixels).sum()
