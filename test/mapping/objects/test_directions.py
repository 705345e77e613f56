from dataclasses import replace

import numpy as np
import pytest

from salient_slam.core.errors import InputError
from salient_slam.core.maps.objects import MappedObject
from salient_slam.core.maps.places import Door, Label, Layout
from salient_slam.io.results.semantic_file import places_from_json, semantic_json
from salient_slam.mapping.objects import where
from salient_slam.mapping.objects.directions import room_seen

LAYOUT = Layout(
    np.array([(0.0, 0), (1, 0), (3, 0), (3, 2)]),
    np.array([0, 0, 1, 1]),
    np.array([(0, 1), (1, 2), (2, 3)]),
    (Door(np.array([(2, -0.5), (2, 0.5)]), (0, 1)),),
    (Label("kitchen", True, np.array([3.0, 0, 0]), 1), Label("dock", False, np.zeros(3), 0)),
)
PLACES = places_from_json(semantic_json(LAYOUT))
TEA = MappedObject(
    "Th\xe9", np.array([4, 2, 0.7]), np.eye(3) / 100, 5, True, np.array([3, 2, 0]), 1
)


def test_places_survive_their_topic():
    assert semantic_json(PLACES) == semantic_json(LAYOUT)
    with pytest.raises(InputError, match="places"):
        places_from_json("[]")


def test_the_room_is_the_one_seen_into():
    stand = np.array([1.0, 0])
    assert room_seen(PLACES, stand, np.array([1.95, 2])) == 0  # On a shelf, nearest to room 1.
    assert room_seen(PLACES, stand, np.array([2.3, 0.2])) == 1


def test_the_route_leads_through_the_door_to_where_it_was_seen_from():
    (answer,) = where("the\u0301", [], [TEA], PLACES, np.zeros(3))
    assert "is in kitchen, at (4.00, 2.00, 0.70) m, give or take 0.10 m" in answer.text
    assert [2, 0] in answer.route[:, :2].tolist()
    assert answer.route[[0, -1]].tolist() == [[0, 0, 0], [3, 2, 0]]


def test_a_lost_robot_still_learns_the_place():
    (answer,) = where(TEA.name, [], [replace(TEA, verified=False)], PLACES, None)
    assert "kitchen" in answer.text and "alone" in answer.text and "not localised" in answer.text
    assert not len(answer.route)


@pytest.mark.parametrize(
    ("name", "message"),
    [("soap", 'called "soap". The objects are "Th\xe9", "rice"'), ("rice", "has not been seen")],
)
def test_refusals_say_what_is_known(name, message):
    with pytest.raises(InputError, match=message):
        where(name, ["rice"], [TEA], PLACES, np.zeros(3))
