import cv2
import numpy as np
import pytest

from salient_slam.core.geometry.camera import Camera, StereoRig
from salient_slam.perception.stereo.matching import DepthMatcher, StereoMatcher

RIG = StereoRig(320, 240, 300, 300, 160, 120, 0.12)
PIXELS = np.mgrid[80:300:20, 20:220:20].reshape(2, -1).T.astype(float)


def shifted_pair(disparity):
    fine = cv2.GaussianBlur(np.random.default_rng(0).normal(128, 500, (240, 3200)), (0, 0), 9, 0, 1)
    views = fine, np.roll(fine, -round(10 * disparity), axis=1)
    return [view.reshape(240, 320, 10).mean(axis=2).clip(0, 255) for view in views]


@pytest.mark.parametrize("disparity", [0.0, 3.3, 12.5, 40.8])
def test_disparity_is_sub_pixel_despite_unequal_exposure(disparity):
    left, right = shifted_pair(disparity)
    matcher = StereoMatcher(RIG, left.astype(np.uint8), (0.6 * right + 20).astype(np.uint8))
    found, sigmas = matcher.disparities(PIXELS)
    assert np.abs(found - disparity).max() < 3 * sigmas.max() < 0.5
    assert abs(found.mean() - disparity) < 0.03


@pytest.mark.parametrize("row", [np.full(320, 90), 100 + 80 * np.sin(np.arange(320) * np.pi / 4)])
def test_blank_and_repeating_surfaces_get_no_disparity(row):
    image = np.tile(row.astype(np.uint8), (240, 1))
    assert np.isnan(StereoMatcher(RIG, image, image).disparities(PIXELS)[0]).all()


@pytest.mark.parametrize("scene", ["cones", "teddy"])
def test_real_pairs(data, scene):
    folder = data / "middlebury" / scene
    left, right, truth, visible = (
        cv2.imread(str(folder / f"{name}.png"), 0)
        for name in ("imL", "imR", "groundtruth", "nonocc")
    )
    pixels = np.argwhere(visible)[::97, ::-1]
    rig = StereoRig(450, 375, 400, 400, 225, 187, 0.16)
    found = StereoMatcher(rig, left, right).disparities(pixels)[0]
    errors = np.abs(found - truth[pixels[:, 1], pixels[:, 0]] / 4)[np.isfinite(found)]
    assert len(errors) > 0.6 * len(pixels)
    assert np.median(errors) < 0.2
    assert np.mean(errors > 1) < 0.08


def test_depth_gives_disparities_except_at_edges_and_holes_with_noise_growing_as_range_squared():
    rig = StereoRig.for_depth(Camera.pinhole(64, 48, 50.0))
    depth = np.full((48, 64), 2.0, np.float32)
    depth[:, 32:], depth[40:] = 4.0, np.nan
    matcher = DepthMatcher(rig, np.zeros((48, 64), np.uint8), depth)
    pixels = np.array([[0.0, 0], [50, 10], [32, 10], [10, 45]])
    disparities, sigmas = matcher.disparities(pixels)
    ranges = rig.triangulate(pixels, disparities)[:, 2]
    np.testing.assert_allclose(ranges, [2, 4, np.nan, np.nan])
    np.testing.assert_allclose((ranges * sigmas / disparities)[:2], [0.016, 0.052], atol=0.001)
    assert matcher.disparities(np.empty((0, 2)))[0].shape == (0,)
