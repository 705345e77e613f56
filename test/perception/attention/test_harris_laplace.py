import cv2
import numpy as np
import pytest
from scipy.spatial import cKDTree

from salient_slam.perception.attention.harris_laplace import HarrisLaplace, descriptor_distances

PATCHES = np.random.default_rng(0).integers(0, 256, (15, 20), np.uint8)
IMAGE = cv2.GaussianBlur(PATCHES.repeat(13, axis=0).repeat(13, axis=1), (0, 0), 0.8)


def test_a_square_has_four_corners_and_a_box_picks_among_them():
    image = np.full((120, 160), 60, np.uint8)
    image[30:90, 40:120] = 200
    corners = HarrisLaplace(image)
    apart, nearest = cKDTree([(40, 30), (120, 30), (40, 90), (120, 90)]).query(corners.pixels + 0.5)
    assert sorted(nearest) == [0, 1, 2, 3] and apart.max() < 2.5
    assert list(nearest[corners.within(np.array([0, 0, 80, 60]))]) == [0]


def test_corners_follow_a_sub_pixel_shift_in_dimmer_light_and_keep_their_descriptors():
    shift = (3.4, -2.7)
    moved = cv2.warpAffine(IMAGE, np.column_stack([np.eye(2), shift]), IMAGE.shape[::-1]) // 2
    first, second = HarrisLaplace(IMAGE), HarrisLaplace(moved)
    strong = first.within(np.array([20, 20, 240, 175]))[:50]
    apart, partners = cKDTree(second.pixels).query(first.pixels[strong] + shift)
    assert np.percentile(apart, 80) < 0.25
    distances = descriptor_distances(first.describe(strong), second.describe(partners))
    assert np.mean(distances.argmin(axis=1) == np.arange(50)) > 0.9


def test_a_larger_blob_has_a_larger_scale():
    def scale(radius):
        image = cv2.circle(np.full((120, 120), 60, np.uint8), (60, 60), radius, 220, -1)
        return HarrisLaplace(cv2.GaussianBlur(image, (0, 0), radius / 2)).scales[0]

    assert scale(5) / scale(2) == pytest.approx(2.5, rel=0.45)


@pytest.mark.parametrize("shape", [(1, 1), (2, 50), (100, 100)])
def test_a_blank_or_tiny_image_has_no_corners(shape):
    corners = HarrisLaplace(np.full(shape, 90, np.uint8))
    assert corners.describe(corners.within(np.array([0, 0, 100, 100]))).shape == (0, 128)
