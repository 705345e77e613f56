import cv2
import numpy as np
import pytest
from support.packages import RED, package, shelf

from salient_slam.perception.objects import ObjectDetector, ObjectSettings
from salient_slam.perception.objects.shape.model import shape_model
from salient_slam.perception.objects.view import make_view

ORANGE, BLACK = (25, 85, 240), (40, 40, 40)


def tool(body=ORANGE, grip=BLACK):
    """A cut-out with no print: a barrel with a dark nose, on a handle with a foot."""
    picture = np.zeros((240, 240, 4), np.uint8)
    for first, second, colour in [
        ((80, 10), (230, 70), body),
        ((10, 22), (80, 58), grip),
        ((140, 70), (180, 190), body),
        ((165, 80), (185, 170), grip),
        ((95, 190), (205, 230), body),
    ]:
        cv2.rectangle(picture, first, second, (*colour, 255), -1)
    return picture


def placed(picture, turn_deg=0, size=0.8, width=1.0, middle=(300, 200), image=None):
    """An image of the cut-out, and its box there."""
    affine = cv2.getRotationMatrix2D((0, 0), turn_deg, size) @ np.diag([width, 1, 1])
    affine[:, 2] = middle - affine[:, :2] @ (120, 120)
    layer = cv2.warpAffine(picture, affine, (640, 480), flags=cv2.INTER_NEAREST)
    x, y, w, h = cv2.boundingRect(layer[..., 3].copy())
    image = np.where(layer[..., 3:] > 0, layer[..., :3], shelf() if image is None else image)
    return cv2.GaussianBlur(image, (0, 0), 1), (x, y, x + w, y + h)


def model_of(*pictures):
    return shape_model("tool", [make_view(picture, "") for picture in pictures])


@pytest.fixture(scope="module")
def model():
    return model_of(tool())


def test_the_detector_offers_a_tool_without_print_unverified_in_the_pixels_of_a_large_image():
    detector = ObjectDetector(ObjectSettings())
    detector.teach("tool", [tool()])
    image, box = placed(tool(body=(30, 35, 220))[:, ::-1], 130)
    (found,) = detector.detect(cv2.resize(image, (1280, 960)))
    assert found.box == pytest.approx(2 * np.array(box), abs=12)
    assert not found.verified


@pytest.mark.parametrize("pose", [(40, 0.5, 1), (200, 1.3, 0.8)])
def test_any_turn_size_and_some_slant(model, pose):
    image, box = placed(tool(), *pose)
    (found,) = model.detect(image)
    assert found.box == pytest.approx(box, abs=8)


def test_dim_green_light(model):
    image, box = placed(tool())
    (found,) = model.detect((image * (0.4, 0.5, 0.4)).astype(np.uint8))
    assert found.box == pytest.approx(box, abs=6)


def test_a_partly_hidden_tool_keeps_its_whole_box(model):
    image, box = placed(tool())
    image[215:300, 250:325] = (200, 120, 60)
    (found,) = model.detect(image)
    assert found.box == pytest.approx(box, abs=10)


def test_two_of_a_kind_are_two(model):
    image, left = placed(tool(), middle=(150, 200))
    image, right = placed(tool(), 90, middle=(450, 180), image=image)
    boxes = sorted(each.box for each in model.detect(image))
    assert np.array(boxes) == pytest.approx(np.array([left, right]), abs=6)


def test_neither_the_colours_nor_the_shape_suffice_alone(model):
    image, _ = placed(tool(body=(200, 120, 30)), middle=(150, 200))
    cv2.circle(image, (450, 120), 70, ORANGE, -1)
    cv2.rectangle(image, (380, 230), (560, 290), ORANGE, -1)
    cv2.rectangle(image, (380, 290), (560, 320), BLACK, -1)
    assert model.detect(image) == []


@pytest.mark.parametrize("shape", [(1, 1, 3), (5, 700, 3), (60, 80, 3)])
def test_odd_images_hold_nothing(model, shape):
    assert model.detect(np.random.default_rng(0).integers(0, 256, shape, np.uint8)) == []
    assert model.detect(np.full(shape, ORANGE, np.uint8)) == []


def test_a_box_a_grey_tool_and_a_wire_have_no_shape_model():
    wire = cv2.circle(np.zeros((300, 300, 4), np.uint8), (150, 150), 140, (*ORANGE, 255), 5)
    assert model_of(package("RICE", RED, 1)) is None
    assert model_of(tool(body=(150, 150, 150))) is None
    assert model_of(wire) is None


def test_a_side_without_the_main_colour_does_no_harm():
    image, box = placed(tool())
    (found,) = model_of(tool(body=(150, 150, 150)), tool()).detect(image)
    assert found.box == pytest.approx(box, abs=6)
