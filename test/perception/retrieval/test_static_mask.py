import cv2
import numpy as np
import pytest
from support.places import lap, room

from salient_slam.perception.retrieval.static_mask import MEMORY_VIEWS, StaticMask


def thumbnail(image):
    return cv2.resize(image, (64, 48), interpolation=cv2.INTER_AREA)


@pytest.fixture(scope="module")
def views():
    return np.array([thumbnail(image) for image in lap()])


def learnt(thumbnails):
    mask = StaticMask()
    for each in thumbnails:
        mask.learn(each)
    return mask.valid


def test_a_changing_scene_is_left_whole(views):
    assert learnt(views).all()


def test_a_black_border_and_the_edges_of_a_bumper_in_changing_light_are_masked(views):
    views = views.copy()
    views[:, 36:] = thumbnail(room(99))[:12] * np.linspace(0.6, 1, len(views))[:, None, None]
    views[:, :, :8] = 5
    valid = learnt(views)
    assert not valid[:, :8].any()
    # Row 36 is its outline, whose gradient changes with the scene behind it.
    edges = cv2.Canny(views[-1], 100, 200)[37:] > 0
    assert edges.any()
    assert not valid[37:][edges].any()
    assert valid[:34, 10:].all()


def test_a_parked_robot_does_not_mask_the_scene(views):
    assert learnt([*views, *[views[0]] * 3 * MEMORY_VIEWS]).all()


def test_the_scene_is_not_masked_when_only_passers_by_move(views):
    passed = np.repeat(views[:1], len(views), axis=0)
    passed[:, :, :14] = views[:, :, :14]
    assert learnt(passed).all()


def test_a_part_that_is_taken_off_is_forgotten(views):
    covered = views.copy()
    covered[:, 36:] = 0
    assert learnt([*covered, *views]).all()
