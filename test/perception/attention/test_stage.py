from dataclasses import replace

import cv2
import numpy as np
import pytest

from salient_slam.core.errors import InputError
from salient_slam.core.geometry import se3
from salient_slam.core.geometry.camera import Camera
from salient_slam.core.geometry.lens import Lens
from salient_slam.core.observations.corners import CORNER_ROW, EXPECTED_ROW
from salient_slam.core.records import ForwardFrame, LazyImage, Mount, Odometry
from salient_slam.perception.attention import AttentionLoopCloser, AttentionSettings
from salient_slam.perception.attention.view import angles, unit
from salient_slam.perception.stereo.matching import grey

CAMERA = Camera.pinhole(400, 300, 300)
WIDE = replace(CAMERA, distortion=np.array([-0.25, 0.06, 0, 0, 0]))
MOUNT = Mount("camera", se3.BODY_FROM_OPTICAL)
WALL_M, PIXELS_PER_M, STEP_M = 3.0, 150, 0.05


def wall():
    """Pictures on the plane x = WALL_M."""
    rng, texture = np.random.default_rng(0), np.full((600, 1200, 3), 150, np.uint8)
    for x in range(130, 1100, 170):
        for y in (130, 350):
            patches = rng.integers(0, 130, (5, 5, 1)) + rng.integers(0, 126, 3)
            texture[y : y + 70, x : x + 70] = patches.repeat(14, axis=0).repeat(14, axis=1)
    return cv2.GaussianBlur(texture, (0, 0), 1)


def frames(camera=CAMERA, change=np.copy, count=14):
    """The robot slides to the left along the wall."""
    texture, rays = wall(), Lens(camera).rays(np.indices((300, 400))[::-1].reshape(2, -1).T)
    for index in range(count):
        places = (rays[:, :2] * WALL_M - (STEP_M * index, 0)) * PIXELS_PER_M + (600, 300)
        image = cv2.remap(texture, places.reshape(300, 400, 2).astype("f4"), None, cv2.INTER_LINEAR)
        yield ForwardFrame(index / 5, MOUNT, camera, LazyImage(change(image).view))


def pose(frame):
    return np.array([0, STEP_M * 5 * frame.stamp, 0])


def run(frames, wheels=True, expected=None, **settings):
    stage, rows = AttentionLoopCloser(AttentionSettings(**settings)), []
    if expected is not None:
        stage.expect(expected)
    for frame in frames:
        if wheels:
            stage.add_odometry(Odometry(frame.stamp, pose(frame)))
        rows.append(stage.process(frame).observations.rows)
    return rows


def found_top_down(frames, expected, **settings):
    """No bottom-up region is taken, so no corner is tracked."""
    return run(frames, expected=expected, max_regions=0, **settings)


def xyz(rows):
    return np.column_stack([rows["x"], rows["y"], rows["z"]]).astype(float)


@pytest.fixture(scope="module")
def expected():
    seen = list(frames())
    rows = run(seen)[-1]
    points = xyz(rows) * (WALL_M / rows["z"])[:, None]
    expected = np.zeros(len(rows), EXPECTED_ROW)
    odom_from_camera = se3.from_planar(pose(seen[-1])) @ MOUNT.base_from_sensor
    expected["x"], expected["y"], expected["z"] = se3.apply(odom_from_camera, points).T
    expected["bearing_sigma"] = 0.05
    for name in ("descriptor", "top_down", "region_size"):
        expected[name] = rows[name]
    return expected


@pytest.mark.parametrize(("camera", "change"), [(CAMERA, np.copy), (CAMERA, grey), (WIDE, np.copy)])
def test_corners_are_reported_at_once_and_ranged_with_parallax(camera, change):
    rows = run(frames(camera, change))
    assert min(map(len, rows)) >= 10
    assert not np.concatenate(rows[:4])["range"].any()
    ranged = rows[-1][rows[-1]["range"] > 0]
    assert len(ranged) >= 10 and ranged.dtype == CORNER_ROW
    assert ranged["range"] * ranged["z"] == pytest.approx(WALL_M, rel=0.05)
    assert (ranged["region_size"] > 0).all() and ranged["top_down"].any(axis=1).all()


def test_without_wheels_corners_are_tracked_but_get_no_range():
    rows = run(frames(), wheels=False)[-1]
    assert len(rows) >= 10 and not rows["range"].any()


def test_expected_landmarks_are_found_in_one_dim_frame_from_elsewhere(expected):
    (rows,) = found_top_down(frames(change=lambda image: image // 2, count=1), expected)
    true_rays = unit(se3.apply(se3.inverse(MOUNT.base_from_sensor), xyz(expected)))
    assert len(rows) >= 6 and not rows["range"].any()
    assert angles(xyz(rows)[:, None], true_rays).min(axis=1).max() < 0.005


def test_a_landmark_is_not_found_behind_the_robot_nor_with_another_descriptor(expected):
    behind, unlike = expected.copy(), expected.copy()
    behind["x"] *= -1
    unlike["descriptor"] = np.roll(unlike["descriptor"], 3, axis=1)
    for wrong in (behind, unlike):
        assert not len(found_top_down(frames(count=1), wrong)[0])


def test_targets_take_turns(expected):
    rows = found_top_down(frames(count=4), expected, max_targets=3)
    assert max(map(len, rows)) <= 3
    assert len(np.unique(np.concatenate(rows)["y"].round(2))) > 3


def test_a_bad_frame_costs_no_turn_and_one_not_due_is_not_decoded():
    stage, (frame,) = (
        AttentionLoopCloser(AttentionSettings()),
        frames(change=np.zeros_like, count=1),
    )
    with pytest.raises(InputError, match="400x300, but its CameraInfo is for 640x480"):
        stage.process(replace(frame, camera=Camera.pinhole(640, 480, 400)))
    output = stage.process(frame)
    assert output.regions == [] and len(output.observations.rows) == 0
    assert stage.process(replace(frame, stamp=0.1, image=LazyImage(pytest.fail))) is None
