"""Route matching in made-up corridors, ray cast so that a sideways step gives true parallax."""

import cv2
import numpy as np
import pytest
from support.places import lap

from salient_slam.core.records import LazyImage
from salient_slam.perception.retrieval import PlaceRetrieval, RetrievalSettings

WIDTH_M, HEIGHT_M, LENGTH_M, STEP_M, TEXELS_PER_M = 2.0, 2.4, 64, 0.5, 20


def wall(random):
    """Doors and pictures of many greys."""
    texture = np.full((int(HEIGHT_M * TEXELS_PER_M), LENGTH_M * TEXELS_PER_M), 170, np.uint8)
    for left, width, grey in random.integers((0, 8, 30), (texture.shape[1], 30, 240), (40, 3)):
        texture[8:, left : left + width] = grey
    for left, top, size, grey in random.integers(
        (0, 4, 3, 20), (texture.shape[1], 36, 12, 250), (200, 4)
    ):
        texture[top : top + size, left : left + size] = grey
    return texture


def fisheye_rays():
    """Right, down and ahead for each pixel of a 320x240 image, and where the lens is dark."""
    down, right = np.mgrid[-119.5:120, -159.5:160].astype(np.float32)
    radius = np.hypot(right, down)
    ahead = radius / np.tan(radius / 105)
    return right, down, ahead, radius > 140


def walk(seed, aside_m, steps):
    """The views along corridor number `seed`, from `aside_m` right of its middle."""
    random = np.random.default_rng(seed)
    walls = np.vstack([wall(random), wall(random)])
    right, down, ahead, rim = fisheye_rays()
    reach = (np.sign(right) * WIDTH_M / 2 - aside_m) / right
    drop_m = reach * down
    rows = (drop_m + HEIGHT_M / 2 + HEIGHT_M * (right > 0)) * TEXELS_PER_M
    for step in steps:
        columns = np.float32((reach * ahead + step * STEP_M) * TEXELS_PER_M)
        image = cv2.remap(walls, columns, np.float32(rows), cv2.INTER_LINEAR, borderValue=120)
        image[drop_m > HEIGHT_M / 2], image[drop_m < -HEIGHT_M / 2], image[rim] = 70, 210, 4
        yield image


def drive(stage, images):
    """The earlier stamp of each frame that has one, by stamp."""
    found = (stage.process(i, LazyImage(image.copy)) for i, image in enumerate(images))
    return {match.stamp: match.earlier_stamp for match in found if match}


@pytest.fixture(scope="module")
def left_side():
    """Forty places, half a metre left of a corridor's middle."""
    stage = PlaceRetrieval(RetrievalSettings())
    drive(stage, walk(0, -0.5, range(40)))
    return stage.save()


@pytest.mark.parametrize("pace", [1, 2])
def test_a_corridor_is_recognised_from_its_other_side_until_it_is_left(left_side, pace):
    stage = PlaceRetrieval(RetrievalSettings(), left_side, remember=False)
    found = drive(stage, [*walk(0, 0.5, range(0, 20 * pace, pace)), *lap(length=3)])
    assert set(range(15, 20)) <= set(found) <= set(range(20))
    assert all(abs(earlier - pace * stamp) <= 2 for stamp, earlier in found.items())


@pytest.mark.parametrize("aside_m", [-0.5, 0.5])
def test_another_corridor_of_the_same_build_is_no_match(left_side, aside_m):
    assert not drive(PlaceRetrieval(RetrievalSettings(), left_side), walk(1, aside_m, range(25)))
