import cv2
import numpy as np
import pytest

from salient_slam.perception.attention.vocus import Vocus, vector_distances

RED, GREEN, BLUE, YELLOW = (40, 40, 220), (40, 200, 40), (220, 60, 60), (10, 160, 160)
PLACES = [(x, y) for y in (60, 150, 240) for x in (50, 150, 250, 350)]


def discs(colours):
    image = np.full((300, 400, 3), 110, np.uint8)
    for place, colour in zip(PLACES, colours, strict=False):
        cv2.circle(image, place, 14, colour, -1)
    return image


@pytest.mark.parametrize(
    ("odd", "usual", "feature"),
    [
        ((220,) * 3, (0,) * 3, 0),
        ((0,) * 3, (220,) * 3, 1),
        (GREEN, RED, 6),
        (BLUE, YELLOW, 7),
        (RED, GREEN, 8),
        (YELLOW, BLUE, 9),
    ],
)
def test_the_odd_one_pops_out_and_its_vector_says_why(odd, usual, feature):
    best = Vocus(discs([usual] * 6 + [odd] + [usual] * 5)).bottom_up(5)[0]
    assert best.region().centre == pytest.approx(PLACES[6], abs=8)
    assert best.vector.shape == (13,) and best.vector[:10].argmax() == feature


@pytest.mark.parametrize(("index", "end"), list(enumerate([(30, 0), (21, -21), (0, 30), (21, 21)])))
def test_a_grey_bar_excites_its_orientation_and_no_colour(index, end):
    image = np.full((300, 400), 128, np.uint8)
    cv2.line(image, np.subtract((200, 150), end).tolist(), np.add((200, 150), end).tolist(), 20, 6)
    vector = Vocus(image).bottom_up(1)[0].vector
    assert vector[2:6].argmax() == index
    assert not vector[[6, 7, 8, 9, 12]].any()


@pytest.mark.parametrize("gain", [1.0, 0.5])
def test_a_search_finds_a_target_that_does_not_pop_out(gain):
    first = Vocus(discs([BLUE]))
    target = first.as_target(first.bottom_up(1)[0])
    second = Vocus(
        (gain * discs([GREEN, RED, YELLOW, RED, (255,) * 3, (170, 90, 90)])).astype("u1")
    )
    assert second.bottom_up(1)[0].region().centre != pytest.approx(PLACES[5], abs=20)
    assert second.search(target.vector)[0].region().centre == pytest.approx(PLACES[5], abs=8)


def test_a_window_confines_the_search():
    vocus = Vocus(discs([RED] * 4))
    found = vocus.search(vocus.bottom_up(1)[0].vector, vocus.cell_centres()[..., 0] > 310)
    assert [roi.region().centre for roi in found] == [pytest.approx(PLACES[3], abs=8)]


@pytest.mark.parametrize("shape", [(1, 1), (3, 500), (480, 640), (300, 400, 3)])
@pytest.mark.parametrize("level", [0, 128, 255])
def test_a_blank_image_has_no_regions(shape, level):
    assert Vocus(np.full(shape, level, np.uint8)).bottom_up(10) == []


def test_the_distance_is_equation_1():
    v, w = np.random.default_rng(0).uniform(0, 5, (2, 13))
    squares, (i, o, c) = (v - w) ** 2, v[10:] * w[10:]
    weighted = i * squares[:2].sum() + o * squares[2:6].sum() + c * squares[6:10].sum()
    distances = vector_distances(v[None], np.array([w, v]))
    assert distances[0] == pytest.approx([np.sqrt(weighted / (i + o + c)), 0])
