from dataclasses import replace

import cv2
import numpy as np
import pytest
from support.voxel_scene import RIG, WALL, stereo_frame

from salient_slam.perception.motion_saliency.refinement import FinePair

DEPTH_M = WALL[0][0]
PIXELS = np.mgrid[60:300:7, 10:140:7].reshape(2, -1).T


@pytest.fixture(scope="module")
def images():
    frame = stereo_frame([WALL])
    return frame.left.pixels, frame.right.pixels


def matched(off_px):
    return RIG.triangulate(PIXELS, np.full(len(PIXELS), RIG.fx * RIG.baseline_m / DEPTH_M + off_px))


@pytest.mark.parametrize(("gain", "offset_px"), [(1, 0), (0.6, 0), (1, 6)])
def test_a_rough_match_moves_along_its_ray_to_the_surface(images, gain, offset_px):
    right = np.roll(cv2.convertScaleAbs(images[1], alpha=gain), -offset_px, axis=1)
    rough = matched(0.3)
    pair = FinePair(replace(RIG, disparity_at_infinity_px=offset_px), images[0], right)
    refined = pair.refined(rough)
    assert np.mean(abs(refined[:, 2] - DEPTH_M) < abs(rough[:, 2] - DEPTH_M) / 2) > 0.8
    assert np.nanmax(abs(np.cross(refined, rough))) < 1e-5


def test_a_wrong_match_or_a_plain_patch_is_refused(images):
    assert np.isnan(FinePair(RIG, *images).refined(matched(3))[:, 2]).mean() > 0.95
    plain = np.full_like(images[0], 90)
    assert np.isnan(FinePair(RIG, plain, plain).refined(matched(0))).all()
