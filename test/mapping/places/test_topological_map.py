import numpy as np
import pytest
from scipy.spatial.distance import pdist
from support.floor_plans import HALL, box, drive, mapped

from salient_slam.core.geometry.track import Track
from salient_slam.mapping.places import Places, PlacesSettings, geometry

LAP = [(-3, -2), (3, -2), (3, 2), (-3, 2)]


def crosses(view, wall):
    starts, ends = geometry.as_complex(view.nodes)[view.edges.T]
    return geometry.crossings(starts, ends, geometry.as_complex(np.array([wall], float))).any()


@pytest.mark.parametrize("walls", [HALL, None])
def test_a_lap_is_a_ring_of_evenly_spaced_nodes_in_one_room(walls):
    view = mapped(walls, drive(*LAP, *LAP)).view()
    assert 18 <= len(view.nodes) <= 24 and len(view.edges) == len(view.nodes)
    assert pdist(view.nodes).min() > 0.5
    assert [room.id for room in view.rooms] == [0] and not view.doors


def test_memory_levels_off_over_laps():
    rng, places, sizes = np.random.default_rng(0), None, []
    for lap in range(12):
        corners = [LAP[0], *(LAP[1:] + rng.uniform(-0.1, 0.1, (3, 2))), LAP[0]]
        start_s = places._track.stamps[-1] + 0.2 if places else 100
        places = mapped(HALL, drive(*corners, start_s=start_s), places)
        if lap in (3, 11):
            sizes.append(sum(array.nbytes for array in places.save().values()))
    assert sizes[1] <= 1.1 * sizes[0]
    assert len(places._track) < 600 and not places._waiting


@pytest.mark.parametrize("has_laser", [True, False])
def test_the_two_sides_of_a_thin_wall_are_not_joined(has_laser):
    wall = ((-4, 0), (1, 0))
    track = drive((-3, -0.3), (3, -0.3), (3, 0.3), (-3, 0.3))
    view = mapped([*HALL, wall] if has_laser else None, track).view()
    assert not crosses(view, wall)
    assert view.route(view.nodes[0], view.nodes[-1])[:, 0].max() > 1


def test_no_edge_cuts_a_corner():
    block = box(-2.7, -1.7, 2.7, 1.7)
    view = mapped([*HALL, *block], drive(*LAP, *LAP, *LAP[::-1])).view()
    assert not any(crosses(view, wall) for wall in block)


@pytest.mark.parametrize("was_known", [False, True])
def test_no_edge_spans_a_gap_even_if_it_opens_later(was_known):
    track = drive((-3, 0), (3, 0))
    known = abs(track.poses[:, 0]) > 0.7
    places = mapped(HALL, track) if was_known else Places(PlacesSettings())
    places.follow(Track(track.stamps[known], track.poses[known]))
    assert not crosses(places.view(), ((0, -3), (0, 3)))


def test_a_pause_while_standing_and_a_slow_log_are_no_gaps():
    track = drive((-3, 0), (3, 0))
    paused = Track(
        np.insert(track.stamps + 60 * (np.arange(len(track)) >= 20), 20, track.stamps[19] + 60),
        np.insert(track.poses, 20, track.poses[19], axis=0),
    )
    for one in (paused, Track(3 * track.stamps[::7], track.poses[::7])):
        assert len(mapped(None, one).view().rooms) == 1


def test_a_loop_closure_lays_two_laps_on_the_same_nodes():
    truth = drive(*LAP, *LAP)
    drift = np.linspace(0, 1, len(truth))[:, None] * (3, 3, 0)
    places = mapped(HALL, truth, believed=Track(truth.stamps, truth.poses + drift))
    drifted = places.view()
    places.follow(truth)
    view, clean = places.view(), mapped(HALL, truth).view()
    assert len(drifted.nodes) > len(view.nodes) + 5
    np.testing.assert_allclose(view.nodes, clean.nodes, atol=1e-6)
    np.testing.assert_array_equal(view.edges, clean.edges)


def test_a_small_correction_only_moves_the_nodes():
    track = drive(*LAP)
    places = mapped(HALL, track)
    before = places.view()
    places.follow(Track(track.stamps, track.poses + np.array([0.1, 0, 0])))
    np.testing.assert_allclose(places.view().nodes - before.nodes - (0.1, 0), 0, atol=1e-9)


def test_a_tail_that_is_taken_back_and_restored_leaves_the_same_graph():
    track = drive(*LAP)
    places = mapped(HALL, track)
    before = len(places.view().nodes)
    places.follow(Track(track.stamps[:40], track.poses[:40]))
    assert len(places.view().nodes) < before / 2
    places.follow(track)
    assert (len(places.view().nodes), len(places.view().rooms)) == (before, 1)
