import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from support.floor_plans import TWO_ROOMS, drive, labelled_rooms, mapped

from salient_slam.core.errors import InputError
from salient_slam.core.geometry.track import Track
from salient_slam.core.parts import PartError, restore
from salient_slam.io.results.semantic_file import semantic_json
from salient_slam.io.session.file_format import pack, unpack
from salient_slam.io.session.store import load_session
from salient_slam.mapping.places import Places, PlacesSettings


def restored(parts):
    return restore(parts, "places", lambda part: Places(PlacesSettings(), part))


@pytest.fixture
def places():
    return labelled_rooms("kitchen", "charger")


def test_a_route_goes_through_the_middle_of_the_door_and_ends_as_labelled():
    track = drive((-2, 2), (-1, 0.2), (1, 0.2), (2, 2))
    places = mapped(TWO_ROOMS, track)
    places.label_spot("charger", track.stamps[-1], track.poses[-1])
    route = places.view().route((-1.9, 1.7), "charger")
    np.testing.assert_allclose(route[0, :2], (-1.9, 1.7))
    np.testing.assert_allclose(route[-1], track.poses[-1])
    assert np.linalg.norm(route[:, :2], axis=1).min() < 0.05
    steps = np.diff(route[:, :2], axis=0)
    assert (steps[:, 0] > 0).all()
    np.testing.assert_allclose(route[:-1, 2], np.arctan2(steps[:, 1], steps[:, 0]))


def test_a_route_to_where_the_robot_is_has_one_pose(places):
    view = places.view()
    for point in (view.label("charger").pose[:2], view.nodes[1]):
        np.testing.assert_allclose(view.route(point, point)[:, :2], [point])


def test_refusals_name_their_cause(places):
    with pytest.raises(InputError, match=r'"attic"\. The labels are "charger", "kitchen"'):
        places.view().route((0, 0), "attic")
    with pytest.raises(InputError, match="blank"):
        places.label_room(" \n", 100, np.zeros(3))
    empty = Places(PlacesSettings())
    with pytest.raises(InputError, match="Nothing has a label yet"):
        empty.remove_label("attic")
    with pytest.raises(InputError, match="graph is empty"):
        empty.view().route((0, 0), (1, 1))
    assert empty.view().room_at((0, 0)) is None
    mapped(None, drive((20, 0), (23, 0), start_s=500), places)
    with pytest.raises(InputError, match="not been driven between"):
        places.view().route((21, 0), "kitchen")


def test_a_label_moves_and_goes_and_an_earlier_view_keeps_it(places):
    before = places.view()
    places.label_room("kitchen", 100, np.array([-3.0, 0, 0]))
    places.remove_label("charger")
    assert [(label.text, label.room) for label in places.view().labels] == [("kitchen", 0)]
    assert [label.room for label in before.labels] == [1, 1]


@settings(derandomize=True, deadline=None, max_examples=30)
@given(st.text(st.characters()).filter(str.strip))
@example("ends in NUL\0")
@example("half a pair \ud83c")
def test_any_label_survives_the_file(text):
    places = Places(PlacesSettings())
    places.label_spot(text, 1, np.zeros(3))
    assert restored(unpack(pack({"places": places.save()}))).view().labels[0].text == text


def test_a_saved_map_is_served_unchanged_and_continued_with_its_ids(places, tmp_path):
    past = drive((-3, 0), (3, 0))
    parts = {"places": places.save(), "estimator": {"path": past.to_rows()}}
    (tmp_path / "session.slam").write_bytes(pack(parts))
    parts = load_session(tmp_path / "session.slam").parts
    loaded = restored(parts)
    assert semantic_json(loaded.view()) == semantic_json(places.view())

    loaded.follow(Track.from_rows(parts["estimator"]["path"]))
    view = mapped(TWO_ROOMS, drive((-3, 2), (-2, 0), (2, 0), (3, -2), start_s=5), loaded).view()
    assert [(room.id, room.label) for room in view.rooms] == [(0, None), (1, "kitchen")]
    assert len(view.doors) == 1 and len(view.nodes) > len(places.view().nodes)


@pytest.mark.parametrize(
    ("name", "field", "value"),
    [("edges", "nodes", 99), ("nodes", "pose", np.nan), ("openings", "jambs", 0)],
)
def test_a_part_that_contradicts_itself_is_refused(places, name, field, value):
    part = places.save()
    part[name][field][0] = value
    with pytest.raises(PartError, match="'places' part"):
        restored({"places": part})
