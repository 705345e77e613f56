import cv2
import numpy as np
import pytest
from support.packages import RED, package, shelf

from salient_slam.perception.objects import ObjectDetector, ObjectSettings
from salient_slam.perception.objects.simulated_views import mirrored, slanted, turned
from salient_slam.perception.objects.view import make_view

RICE = package("RICE", RED, 1)


def bottle():
    """Yellow, with a neck, and a blue spot in the middle of its front."""
    picture = np.zeros((240, 120, 4), np.uint8)
    picture[80:], picture[:80, 45:75] = (30, 220, 240, 255), (30, 220, 240, 255)
    return make_view(cv2.circle(picture, (60, 160), 8, (200, 0, 0, 255), -1), "")


def test_print_slides_to_the_side_of_a_turned_bottle_and_its_neck_stays_in_the_middle():
    spots = []
    for view in turned([bottle()]):
        width = view.mask.shape[1]
        assert width < 100
        assert np.flatnonzero(view.mask[40]).mean() / width == pytest.approx(0.5, abs=0.03)
        spots.append(np.nonzero(view.mask & (view.bgr[..., 0] > 150))[1].mean() / width)
    assert sorted(spots) == pytest.approx([0.17, 0.83], abs=0.06)


def test_a_box_is_only_slanted_and_many_views_need_no_more():
    box = [make_view(RICE, "")]
    assert slanted(box)
    assert turned(box) == mirrored(box) == []
    many = [bottle()] * 5
    assert slanted(many) == turned(many) == mirrored(many) == []


def test_a_box_seen_steeply_across_a_corner_is_found():
    detector = ObjectDetector(ObjectSettings())
    detector.teach("rice", [RICE])
    affine = np.array([[0.48, -0.24, 250], [-0.24, 0.48, 150]])
    image = cv2.warpAffine(
        cv2.blur(RICE, (3, 3)), affine, (640, 480), shelf(), borderMode=cv2.BORDER_TRANSPARENT
    )
    (found,) = detector.detect(image)
    assert found.box == pytest.approx((173, 92, 365, 304), abs=8)
