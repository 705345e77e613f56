import cv2
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from salient_slam.perception.saliency.stage import EntropySaliency, SaliencySettings

STAGE = EntropySaliency(SaliencySettings())


def room(*posters, grey=False):
    """A wall, a slanted skirting board and a carpet, with patchwork posters at the given boxes."""
    rng = np.random.default_rng(0)
    image = np.full((480, 640, 3), (150, 165, 170), np.uint8)
    for top, colour in ((380, (50, 70, 100)), (395, (90, 80, 75))):
        corners = np.array([(0, top), (640, top + 50), (640, 480), (0, 480)])
        cv2.fillPoly(image, [corners], colour, cv2.LINE_AA)
    for x0, y0, x1, y1 in posters:
        patches = rng.integers(0, 256, (10, 10, 1 if grey else 3), np.uint8)
        poster = cv2.resize(patches, (x1 - x0, y1 - y0), interpolation=cv2.INTER_NEAREST)
        image[y0:y1, x0:x1] = np.atleast_3d(poster)
    return noisy(image, 2)


def noisy(image, sigma):
    noise = np.random.default_rng(1).normal(0, sigma, image.shape)
    return np.clip(image + noise, 0, 255).astype(np.uint8)


def assert_frames(region, poster):
    """The box holds the poster, with a margin no wider than the entropy window."""
    margins = np.subtract(region.box, poster) * (-1, -1, 1, 1)
    assert margins.min() >= 0 and margins.max() <= 48


@pytest.mark.parametrize("poster", [(200, 100, 360, 220), (300, 150, 325, 180), (60, 40, 300, 300)])
@pytest.mark.parametrize("grey", [False, True])
@pytest.mark.parametrize("light", [1.0, 0.3])
def test_a_poster_is_one_region_and_the_skirting_board_none(poster, grey, light):
    (region,) = STAGE.regions((light * room(poster, grey=grey)).astype(np.uint8))
    assert_frames(region, poster)


def test_a_mono_image_gives_the_regions_of_its_three_channel_copy():
    poster = (200, 100, 360, 220)
    mono = cv2.cvtColor(room(poster), cv2.COLOR_BGR2GRAY)
    (region,) = STAGE.regions(mono)
    assert_frames(region, poster)
    assert STAGE.regions(np.dstack([mono] * 3)) == [region]


def test_a_rich_poster_comes_first_but_does_not_hide_a_small_one():
    small, large = (520, 150, 545, 180), (100, 80, 300, 280)
    first, second = STAGE.regions(room(small, large))
    assert_frames(first, large)
    assert_frames(second, small)
    assert 1 >= first.score > second.score > 0
    assert EntropySaliency(SaliencySettings(max_regions=1)).regions(room(small, large)) == [first]


@pytest.mark.parametrize("level", [0, 15, 120, 255])
@pytest.mark.parametrize("sigma", [0, 5, 30])
@pytest.mark.parametrize("shape", [(480, 640, 3), (240, 320), (60, 80, 3)])
def test_a_blank_or_noisy_wall_has_no_regions(level, sigma, shape):
    assert STAGE.regions(noisy(np.full(shape, level), sigma)) == []


def test_a_wide_image_keeps_square_cells_and_its_own_pixels():
    image = np.full((376, 1241, 3), 160, np.uint8)
    image[100:220, 900:1060] = room((0, 0, 160, 120))[:120, :160]
    rows, columns = STAGE.saliency_map(image).shape
    assert columns / rows == pytest.approx(1241 / 376, rel=0.03)
    (region,) = STAGE.regions(image)
    assert region.centre == pytest.approx((980, 160), abs=10)


@given(st.integers(1, 150), st.integers(1, 150), st.sampled_from([(), (3,)]), st.integers(0, 99))
def test_any_shape_gives_a_finite_map_and_boxes_inside_the_image(rows, columns, depth, seed):
    patches = np.random.default_rng(seed).integers(0, 256, (7, 7, *depth), np.uint8)
    image = cv2.resize(patches, (columns, rows), interpolation=cv2.INTER_NEAREST)
    assert np.isfinite(STAGE.saliency_map(image)).all()
    for x0, y0, x1, y1 in (region.box for region in STAGE.regions(image)):
        assert 0 <= x0 < x1 <= columns and 0 <= y0 < y1 <= rows
