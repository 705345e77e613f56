from dataclasses import replace

import cv2
import numpy as np
import pytest
from support.voxel_scene import CRATE, MOUNT, RIG, WALL, render, stereo_frame

from salient_slam.core.records import LazyImage
from salient_slam.perception.motion_saliency.depth import DepthImage, dense_disparities
from salient_slam.perception.motion_saliency.keypoints import matched_keypoints
from salient_slam.perception.motion_saliency.spans import with_spans


@pytest.mark.parametrize("name", ["cones", "teddy"])
def test_disparities_match_middlebury(data, name):
    left, right, true, visible = (
        cv2.imread(str(data / "middlebury" / name / f"{one}.png"), cv2.IMREAD_GRAYSCALE)
        for one in ("imL", "imR", "groundtruth", "nonocc")
    )
    found = dense_disparities(
        replace(RIG, width=450, height=375, fx=450, baseline_m=0.08), left, right
    )
    errors = abs(found - true / 4)[np.isfinite(found) & (true > 0)]
    assert np.isfinite(found[visible > 0]).mean() > 0.4
    assert np.median(errors) < 0.2
    assert (errors > 1).mean() < 0.06


@pytest.mark.parametrize(("gain", "offset_px"), [(1, 0), (0.6, 0), (1, 6), (1, -6)])
def test_depth_is_within_its_error_whatever_the_exposure_and_principal_points(gain, offset_px):
    frame = stereo_frame([WALL, CRATE])
    right = np.roll(cv2.convertScaleAbs(frame.right.pixels, alpha=gain), -offset_px, axis=1)
    rig = replace(RIG, disparity_at_infinity_px=offset_px)
    image = DepthImage.of(replace(frame, rig=rig, right=LazyImage(lambda: right)), 1, 6)
    true = render([WALL, CRATE], MOUNT.base_from_sensor, RIG)[1]
    sigmas = abs(image.depth - true) / (image.error_at_1m * true**2)
    assert np.isfinite(sigmas).mean() > 0.35
    assert np.isfinite(sigmas[:, 25:45]).mean() > 0.3
    assert np.nanpercentile(sigmas, 90) < 2


def test_keypoints_that_disagree_with_the_dense_match_are_removed():
    image = DepthImage.of(stereo_frame([WALL, CRATE]), 1, 6)
    assert len(matched_keypoints(image, "orb")[0]) > 30
    assert len(matched_keypoints(replace(image, depth=image.depth * 0.7), "orb")[0]) == 0


def test_an_edge_behind_a_doorway_is_not_hung_between_its_posts():
    shelf = ((2.7, -3, 0.9), (2.8, 3, 1.0))
    room = [WALL, shelf, *(((1.5, y, 0), (1.55, y + 0.1, 2.2)) for y in (-0.5, 0.4))]
    image = DepthImage.of(stereo_frame(room, plain=room), 1, 6)
    assert np.nanmedian(image.depth[:100]) == pytest.approx(1.5, abs=0.1)
    assert np.isnan(with_spans(image, MOUNT.base_from_sensor[2, :3]).depth[:110, 120:200]).all()
