from dataclasses import replace

import numpy as np
import pytest
from support.floor_plans import HALL, TWO_ROOMS, box, drive, mapped, scan

from salient_slam.core.geometry.track import Track
from salient_slam.core.records import Scan
from salient_slam.mapping.places import Places, PlacesSettings
from salient_slam.sim.simulation import Simulation, SimulatorSettings

ACROSS = drive((-3, 0), (3, 0))
PARTITION = [*HALL, ((0, -3), (0, -0.45)), ((0, 0.45), (0, 1.5))]
"""A door at the origin, and a wide way round it."""


@pytest.mark.parametrize(("seed", "rows", "columns", "doors"), [(0, 2, 2, 4), (1, 1, 3, 2)])
def test_simulated_buildings(seed, rows, columns, doors):
    simulation = Simulation(SimulatorSettings(seed=seed, rows=rows, columns=columns))
    places, world = Places(PlacesSettings()), simulation.world
    for record in simulation.records():
        if isinstance(record, Scan):
            places.add_scan(record)
    places.follow(simulation.truth)
    view = places.view()
    assert (len(view.rooms), len(view.doors)) == (rows * columns, doors)
    true_doors = np.array([door.opening.centre[:2] for door in world.doors])
    for door in view.doors:
        assert np.linalg.norm(true_doors - door.position, axis=1).min() < 0.15
    for room in world.rooms:
        corners = room.bounds.low[:2] + 0.5, room.bounds.high[:2] - 0.5
        assert {view.room_at(one) for one in corners} == {view.room_at(room.bounds.centre)}


@pytest.mark.parametrize("track", [ACROSS, drive((-2, -1.3), (2, 1.3))])
def test_a_door_parts_two_rooms(track):
    view = mapped(TWO_ROOMS, track).view()
    (door,) = view.doors
    assert np.linalg.norm(door.position) < 0.05 and door.rooms == (0, 1)
    np.testing.assert_array_equal(view.node_rooms, view.nodes[:, 0] > 0)
    assert view.near_door.any() and (abs(view.nodes[view.near_door, 0]) < 1).all()


@pytest.mark.parametrize(
    "walls",
    [
        [*box(-4, -0.55, 4, 3), ((0, 0.55), (0, 3))],
        [*HALL, ((0, 0.45), (0, 3)), *box(-0.05, -0.55, 0.05, -0.45)],
    ],
    ids=["in a corner", "beside a pane of glass"],
)
def test_a_door_with_a_wall_on_one_side_only(walls):
    assert len(mapped(walls, ACROSS).view().doors) == 1


def legs(*places):
    return [wall for x, y in places for wall in box(x - 0.02, y - 0.02, x + 0.02, y + 0.02)]


@pytest.mark.parametrize(
    "things",
    [
        [*box(-0.2, 0.45, 0.2, 0.85), ((-4, -0.45), (4, -0.45))],
        [((-4, 0.45), (4, 0.45)), ((-4, -0.45), (4, -0.45))],
        legs(*((0, side * y) for y in np.arange(0.45, 2, 0.12) for side in (-1, 1))),
        [((0, -3), (0, -1)), ((0, 1), (0, 3))],
    ],
    ids=["a person by a wall", "a passage", "a row of legs", "a wide arch"],
)
def test_what_is_no_door(things):
    view = mapped([*HALL, *things], ACROSS).view()
    assert not view.doors and len(view.rooms) == 1


def test_a_walker_ahead_neither_hides_a_door_nor_crowds_the_graph():
    view = mapped(
        lambda pose: [*TWO_ROOMS, *box(pose[0] + 1, 0, pose[0] + 1.3, 0.3)], ACROSS
    ).view()
    assert len(view.doors) == 1
    assert len(view.nodes) <= len(mapped(TWO_ROOMS, ACROSS).view().nodes) + 2


def test_a_door_that_is_only_seen_or_peeped_through_makes_no_room():
    for track in (drive((-1, -2), (-0.5, 0), (-1, 2)), drive((-3, 0), (0.4, 0), (-3, 0))):
        assert len(mapped(TWO_ROOMS, track).view().rooms) == 1


@pytest.mark.parametrize("start_m", np.arange(-3.0, -2.0, 0.2))
def test_a_short_visit_makes_a_room_wherever_the_nodes_fall(start_m):
    view = mapped(TWO_ROOMS, drive((start_m, 0), (1.6, 0), (-2, 0))).view()
    assert (len(view.rooms), len(view.doors)) == (2, 1)


def test_a_door_goes_when_its_jambs_have_gone():
    places = mapped(TWO_ROOMS, ACROSS)
    back = drive((3, 0), (-3, 0), start_s=ACROSS.stamps[-1] + 0.2)
    assert not mapped(HALL, back, places).view().doors


def test_rooms_merge_and_split_with_their_ids_and_labels():
    places = mapped(PARTITION, ACROSS)
    places.label_room("hall", ACROSS.stamps[0], ACROSS.poses[0])
    places.label_room("kitchen", ACROSS.stamps[-1], ACROSS.poses[-1])
    apart = [(0, ("hall",)), (1, ("kitchen",))]
    assert [(room.id, room.labels) for room in places.view().rooms] == apart

    way_round = drive((3, 0), (3, 2.3), (-3, 2.3), (-3, 0), start_s=ACROSS.stamps[-1] + 0.2)
    view = mapped(PARTITION, way_round, places).view()
    assert not view.doors
    assert [(room.id, room.labels) for room in view.rooms] == [(0, ("hall", "kitchen"))]

    places.follow(ACROSS)
    assert [(room.id, room.labels) for room in places.view().rooms] == apart


def test_a_label_given_before_the_door_is_known_goes_to_the_new_room():
    first, rest = (Track(ACROSS.stamps[part], ACROSS.poses[part]) for part in np.s_[:31, 31:])
    places = mapped(TWO_ROOMS, first)
    places.label_room("kitchen", first.stamps[-1], first.poses[-1])
    assert [room.label for room in places.view().rooms] == ["kitchen"]
    assert [room.label for room in mapped(TWO_ROOMS, rest, places).view().rooms] == [
        None,
        "kitchen",
    ]


def test_a_loop_closure_makes_one_door_of_two_and_moves_labels():
    truth = drive((-3, 0), (3, 0), (3, 2), (2, 0), (-3, 0))
    drift = np.clip(np.linspace(-5, 5, len(truth)), 0, 1)[:, None] * (0, 2, 0)
    believed = Track(truth.stamps, truth.poses + drift)
    places = mapped(TWO_ROOMS, truth, believed=believed)
    places.label_spot("charger", believed.stamps[-1], believed.poses[-1])
    assert len(places.view().doors) == 2
    places.follow(truth)
    view = places.view()
    assert [door.rooms for door in view.doors] == [(0, 1)] and len(view.rooms) == 2
    np.testing.assert_allclose(view.label("charger").pose[:2], truth.poses[-1, :2])
    assert view.label("charger").room == 0


def test_room_at_does_not_look_through_walls():
    view = mapped(TWO_ROOMS, drive((-3, 0), (0.5, 0), (0.5, 2.5), (3, 2.5))).view()
    assert (view.room_at((-0.3, 2)), view.room_at((0.3, 2))) == (0, 1)


def test_unusable_scans_are_passed_over():
    places, good = Places(PlacesSettings()), scan(TWO_ROOMS, 100.1, ACROSS.poses[0])
    for fault in ({"stamp": np.nan}, {"stamp": 1e12}, {"ranges": np.empty(0)}):
        places.add_scan(replace(good, **fault))
    for value in (np.nan, np.inf, 0):
        places.add_scan(replace(good, ranges=np.full(181, value)))
    assert len(mapped(TWO_ROOMS, ACROSS, places).view().doors) == 1
