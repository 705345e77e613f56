from dataclasses import replace

import numpy as np
import pytest

from salient_slam.behaviour.itinerary import Itinerary
from salient_slam.behaviour.sight_lines import Still, room_seen
from salient_slam.core.errors import InputError
from salient_slam.core.geometry import se3
from salient_slam.core.geometry.camera import Camera
from salient_slam.core.maps.places import Door, Label, Layout
from salient_slam.core.pan_tilt import Aim
from salient_slam.core.records import Detection, ForwardFrame, Mount

# A node every metre through two long rooms and a closet, with doors at x = 8.5 and 16.5.
LAYOUT = Layout(
    np.column_stack([np.arange(18.0), np.zeros(18)]),
    np.repeat([4, 2, 7], [9, 8, 1]),
    np.column_stack([np.arange(17), np.arange(1, 18)]),
    tuple(
        Door(np.array([[x, -0.5], [x, 0.5]]), rooms) for x, rooms in ((8.5, (2, 4)), (16.5, (2, 7)))
    ),
    (Label("kitchen", True, np.array([12.0, 0, 0]), 2),),
)


def visits(room=None, start=0, layout=LAYOUT):
    itinerary, nodes = Itinerary(layout, room), [start]
    while stop := itinerary.next_node(layout.nodes[nodes[-1]], 2.5):
        nodes.append(stop[0])
        itinerary.note_searched(stop[0], 2.5)
    return nodes[1:]


def test_rooms_are_searched_in_turn_from_few_nodes_away_from_doors():
    nodes = visits()
    assert LAYOUT.node_rooms[nodes].tolist() == [4, 4, 2, 2, 7]
    assert not LAYOUT.near_door[nodes[:-1]].any()
    away = np.flatnonzero(~LAYOUT.near_door)
    assert abs(away[:, None] - nodes).min(axis=1).max() <= 2.5
    assert LAYOUT.node_rooms[visits(start=17)].tolist() == [7, 2, 2, 4, 4]


@pytest.mark.parametrize("room", ["kitchen", "2", "room 2"])
def test_a_room_by_label_or_id(room):
    assert set(LAYOUT.node_rooms[visits(room)]) == {2}


def test_a_part_of_the_graph_with_no_edge_to_it_is_still_tried():
    assert visits(layout=replace(LAYOUT, edges=np.delete(LAYOUT.edges, 8, axis=0))) == visits()


def test_an_unknown_room_and_an_empty_map_are_refused():
    with pytest.raises(InputError, match=r"'attic'.*'kitchen', 'room 4'"):
        Itinerary(LAYOUT, "attic")
    with pytest.raises(InputError, match="Drive"):
        Itinerary(replace(LAYOUT, nodes=np.empty((0, 2))), None)


@pytest.mark.parametrize(("x", "room"), [(0, 4), (8, 4), (9, 2), (17, 7)])
def test_what_is_seen_through_a_door_is_in_the_room_behind(x, room):
    assert room_seen(LAYOUT, 4, np.array([5.0, 0, 1]), np.array([x, 0.2, 1])) == room


def test_a_jamb_beside_the_line_of_sight_does_not_cut_it_short():
    mount = Mount("ptz", se3.from_planar(np.zeros(3), 1.0) @ se3.BODY_FROM_OPTICAL)
    frame = ForwardFrame(0.0, mount, Camera.pinhole(101, 101, 100.0), None)
    echoes = np.array([(2.8, 0.03), (2.8, 0.06), (2.8, 0.09), (7.0, -0.01)])
    still = Still(frame, np.zeros(3), Aim(), echoes)
    assert still.line_through((50, 50)).end == pytest.approx([7, 0, 1])
    assert still.line_through((90, 50)).end is None

    small = Detection("cup", (49, 49, 51, 51), (50, 50), 1.0, True, np.empty((0, 2)))
    assert still.line_to(small, 0.1).range_m == pytest.approx(7)
    assert replace(still, echoes=echoes[:1]).line_to(small, 0.1).range_m == pytest.approx(5)
