import json

import cv2
import numpy as np
import pytest
from support.places import lap, room

from salient_slam.cli.main import main
from salient_slam.core.errors import InputError
from salient_slam.core.records import LazyImage
from salient_slam.perception.retrieval import PlaceRetrieval, RetrievalSettings

BLANK = np.full((240, 320), 90, np.uint8)


def retrieval(saved=None, remember=True):
    return PlaceRetrieval(RetrievalSettings(), saved, remember)


def drive(stage, images, start=0):
    """The earlier stamp of each frame that has one, by stamp."""
    found = (stage.process(start + i, LazyImage(image.copy)) for i, image in enumerate(images))
    return {match.stamp: match.earlier_stamp for match in found if match}


def saved_places(images):
    stage = retrieval()
    drive(stage, images, start=-len(images))
    return stage.save()


@pytest.fixture(scope="module")
def saved():
    return saved_places(lap())


def test_a_second_lap_is_recognised_from_its_second_frame():
    assert drive(retrieval(), lap() + lap(shift_px=12)) == {i + 20: i for i in range(1, 20)}


def test_small_dim_frames_match_a_saved_map(saved):
    images = [cv2.resize(image, (128, 96), interpolation=cv2.INTER_AREA) // 5 for image in lap()]
    assert drive(retrieval(saved), images[5:10]) == {i: i - 15 for i in range(1, 5)}


def test_single_known_frames_among_others_confirm_nothing(saved):
    assert not drive(retrieval(saved), [room(seed) for seed in (3, 50, 51, 15, 52, 9, 53)])


def test_matches_stop_where_the_route_leaves_the_map(saved):
    assert set(drive(retrieval(saved), lap(length=5) + lap(100, 5))) == {1, 2, 3, 4}


def test_one_poster_in_two_rooms_is_no_match():
    def with_poster(images):
        for step, image in enumerate(images):
            image[50:190, 20 + 15 * step : 180 + 15 * step] = room(99)[:140, :160]
        return images

    saved = saved_places(with_poster(lap(0, 8)))
    assert len(drive(retrieval(saved), with_poster(lap(0, 8)))) == 7
    assert not drive(retrieval(saved), with_poster(lap(50, 8)))


def with_bumper(images):
    return [np.vstack([image[:120], room(99)[120:]]) for image in images]


def test_a_part_of_the_robot_in_view_neither_makes_matches_nor_hides_them():
    saved = saved_places(with_bumper(lap(0, 10)))
    assert not drive(retrieval(saved), with_bumper(lap(50, 5)))
    again = with_bumper(lap(0, 5, shift_px=12))
    assert drive(retrieval(saved), again) == {i: i - 10 for i in range(1, 5)}


def test_one_blank_frame_is_placed_by_its_sequence_but_a_covered_lens_is_not(saved):
    assert drive(retrieval(saved), lap(length=3) + [BLANK] * 5) == {1: -19, 2: -18, 3: -17}


def test_views_without_corners_are_followed_only_from_a_known_place():
    def stripes(seed):
        greys = np.random.default_rng(seed).integers(40, 200, (12, 1), np.uint8)
        return greys.repeat(20, axis=0).repeat(320, axis=1)

    route = lap(length=3) + [stripes(seed) for seed in range(6)]
    saved = saved_places(route)
    assert drive(retrieval(saved), route) == {i: i - 9 for i in range(1, 9)}
    assert not drive(retrieval(saved), route[3:])


def test_a_parked_robot_adds_no_places_and_returns_nowhere():
    noise = np.random.default_rng(0).integers(0, 8, (30, 240, 320), np.uint8)
    stage = retrieval()
    assert not drive(stage, lap(length=3) + list(room(2) + noise))
    assert len(stage.save()["stamps"]) == 3


def test_a_robot_parked_in_a_saved_map_is_recognised(saved):
    assert drive(retrieval(saved), [room(7)] * 3) == {1: -13, 2: -13}


def test_known_laps_add_no_places(saved):
    stage = retrieval(saved)
    drive(stage, lap(shift_px=8) + lap(shift_px=-8))
    assert len(stage.save()["stamps"]) == 20


def test_a_map_that_is_only_used_is_saved_unchanged(saved):
    stage = retrieval(saved, remember=False)
    drive(stage, lap(15, 10))
    np.testing.assert_equal(stage.save(), saved)


def test_an_empty_map_loads_and_images_of_any_shape_are_taken():
    stage = retrieval(retrieval().save())
    assert not drive(stage, [BLANK[:1, :1], room(0)[:3], np.dstack([room(1)] * 3), 0 * BLANK])


def test_frames_that_are_not_due_stay_undecoded():
    stage = retrieval()
    drive(stage, [room(0)])
    assert stage.process(0.5, LazyImage(lambda: pytest.fail("decoded"))) is None


@pytest.mark.parametrize(
    ("name", "spoil"),
    [
        ("thumbnails", lambda rows: rows[:, 1:]),
        ("descriptors", lambda rows: rows[1:]),
        ("pixels", lambda rows: rows.astype(float)),
        ("stamps", lambda rows: rows * np.nan),
        ("stamps", lambda rows: np.array(0.0)),
        ("links", lambda rows: rows + 5),
    ],
)
def test_unfit_saved_places_are_refused_by_name(saved, name, spoil):
    with pytest.raises(InputError, match=name):
        retrieval(saved | {name: spoil(saved[name])})
    with pytest.raises(InputError, match=f"'{name}' is missing"):
        retrieval({key: rows for key, rows in saved.items() if key != name})


@pytest.mark.parametrize(("name", "recall"), [("corridor_loop", 0.93), ("corridor_fisheye", 0.5)])
def test_inspect_finds_the_second_lap_of_a_real_corridor(data, tmp_path, name, recall):
    folder = data / name
    images = sorted(map(str, folder.glob("*.jpg")))
    assert main(["inspect", "loops", *images, "-o", str(tmp_path)]) == 0
    truth = json.loads((folder / "same_place.json").read_text())
    claims = [row["same_place_as"] for row in json.loads((tmp_path / "results.json").read_text())]
    right = [
        any(abs(claim - listed) <= 2 for listed in truth[index])
        for index, claim in enumerate(claims)
        if claim is not None
    ]
    assert all(right)
    assert len(right) >= recall * sum(map(bool, truth))


def test_views_of_a_stretch_that_has_changed_replace_the_loaded_ones(saved):
    stage, images = retrieval(saved), lap()
    images[8:11] = [room(seed) for seed in (60, 61, 62)]
    drive(stage, images)
    stamps = stage.save()["stamps"].tolist()
    assert {8, 9, 10} <= set(stamps) and not {-12, -11, -10} & set(stamps)
    assert len(stamps) <= len(saved["stamps"]) + 1
