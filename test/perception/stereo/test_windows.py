"""A picture on a wall, seen by a depth camera from anywhere in front of it."""

import cv2
import numpy as np
import pytest

from salient_slam.core.geometry import se2, se3
from salient_slam.core.geometry.camera import Camera, StereoRig
from salient_slam.core.records import LazyImage, Mount, Odometry, StereoFrame
from salient_slam.estimation.landmarks.kinds.region import RegionFrameModel
from salient_slam.estimation.landmarks.kinds.region_search import expected_regions
from salient_slam.estimation.landmarks.landmark import Landmark
from salient_slam.perception.saliency.stage import SaliencySettings
from salient_slam.perception.stereo.front_end import StereoFrontEnd, StereoSettings
from salient_slam.perception.stereo.windows import MAX_FRAME_PIXELS, Window, face_on, fair_share

RIG = StereoRig.for_depth(Camera.pinhole(640, 480, 500))
MOUNT = Mount("eye", se3.from_planar(np.zeros(3), 1.0) @ se3.BODY_FROM_OPTICAL)
TEXELS_PER_M, COVARIANCE = 400, 1e-4 * np.eye(3)
_noise = np.random.default_rng(0).random((280, 360), np.float32)
PICTURE = cv2.normalize(cv2.GaussianBlur(_noise, (0, 0), 7), None, -60, 315, cv2.NORM_MINMAX)


def facing(slant_deg, range_m=2.0):
    """The wall is x = 0, and the picture's middle its origin."""
    heading = np.radians(slant_deg)
    return np.array([-range_m * np.cos(heading), -range_m * np.sin(heading), heading])


def frame(pose, stamp=100.0, contrast=1.0):
    camera = se3.from_planar(pose) @ MOUNT.base_from_sensor
    v, u = np.indices((RIG.height, RIG.width))
    rays = np.dstack([(u - RIG.cx) / RIG.fx, (v - RIG.cy) / RIG.fy, 0 * u + 1]) @ camera[:3, :3].T
    depth = -camera[0, 3] / np.where(rays[..., 0] > 0.05, rays[..., 0], np.nan)
    on_wall = np.nan_to_num(camera[1:3, 3] + depth[..., None] * rays[..., 1:], nan=9) - (0, 1)
    texels = (-TEXELS_PER_M * on_wall + (180, 140)).astype(np.float32)
    image = cv2.remap(PICTURE.clip(0, 255), texels, None, cv2.INTER_LINEAR, borderValue=128)
    image = (128 + contrast * (image - 128)).astype(np.uint8)
    return StereoFrame(
        stamp, MOUNT, RIG, LazyImage(image.view), None, LazyImage(depth.astype("f4").view)
    )


def front_end(**settings):
    return StereoFrontEnd(StereoSettings(visual_odometry=False, **settings), SaliencySettings())


def model(observations, pose):
    return RegionFrameModel(observations, np.pad(pose, (0, 4)), np.pad(COVARIANCE, (0, 4)))


def learnt(pose):
    seen = front_end().process(frame(pose, 0.0)).observations
    new = model(seen, pose).discoveries([], np.pad(pose, (0, 4)))[0]
    return Landmark(
        0, "region", new.feature, new.mean, new.noise, 0.0, confirmed=True, viewpoints=pose[None]
    )


def is_found(landmark, output, pose):
    seen = output.observations
    return bool(len(seen.rows) and model(seen, pose).matches([landmark]))


def test_a_picture_passed_at_a_slant_is_recognised_on_the_way_back():
    back = facing(-65)
    assert is_found(learnt(facing(65)), front_end().process(frame(back)), back)


@pytest.mark.parametrize("pose", [facing(0, 3.0), facing(-50)])
def test_top_down_search_finds_a_picture_that_no_longer_stands_out(pose):
    landmark, faint = learnt(facing(20, 1.5)), frame(pose, contrast=0.15)
    before = se2.compose(pose, np.array([-0.1, 0, 0.3]))
    outputs = []
    for count in (0, 2):
        stage = StereoFrontEnd(
            StereoSettings(visual_odometry=False, top_down_regions=count),
            SaliencySettings(min_saliency=10),
        )
        stage.add_odometry(Odometry(99.8, before))
        stage.add_odometry(Odometry(100.0, pose))
        stage.expect(99.8, expected_regions([landmark], 99.8, before, COVARIANCE, facing=0))
        outputs.append(stage.process(faint))
    assert [is_found(landmark, output, pose) for output in outputs] == [False, True]
    assert [region.name for region in outputs[1].regions] == ["expected"]


@pytest.mark.parametrize("pose", [facing(0), facing(180), facing(82), np.array([-2, 0, 0.85])])
def test_no_pixels_go_to_a_landmark_that_is_in_hand_or_out_of_sight(pose):
    stage = front_end()
    stage.expect(100.0, expected_regions([learnt(facing(0))], 100.0, pose, COVARIANCE, facing=0))
    assert "expected" not in [region.name for region in stage.process(frame(pose)).regions]


@pytest.mark.parametrize("seed", range(5))
def test_a_view_maps_back_onto_the_image_and_keeps_to_the_budget(seed):
    rng = np.random.default_rng(seed)
    spot, image = rng.uniform(180, 220, 2), np.zeros((480, 640), np.float32)
    image += np.exp(-np.square(np.indices(image.shape).T[..., ::-1] - spot).sum(axis=2).T / 50)
    warp = face_on(np.array([0.3, -0.2, 2]), rng.normal(size=3) * (1, 1, 0.4))
    windows = [Window.around((*spot - 40, *spot + rng.uniform(40, 250, 2)), RIG, warp)] * 3
    view, image_from_view = windows[0].cut_out(image, fair_share(windows))
    moments = cv2.moments(view)
    centre = np.array([moments["m10"], moments["m01"], moments["m00"]]) / moments["m00"]
    assert image_from_view @ centre == pytest.approx(spot, abs=0.1)
    assert 3 * view.size < 1.03 * MAX_FRAME_PIXELS
