import numpy as np
import pytest

from salient_slam.core.geometry import se2
from salient_slam.sim import building, route

ROBOT_RADIUS_M = 0.25


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("rows", "columns"), [(1, 1), (1, 3), (2, 1), (2, 2), (3, 3)])
def test_a_tour_visits_every_room_smoothly_and_touches_nothing(rows, columns, seed):
    rng = np.random.default_rng(seed)
    world = building.build(rows, columns, "varied", rng)
    track = route.tour(world, 2, 0.0, rng)
    places = track.poses[::10, :2]

    assert {world.room_at(place) for place in places} == set(range(rows * columns))
    assert np.linalg.norm(places[-1]) < 0.6
    for box in world.solids:
        if box.low[2] < 1:
            outside = np.maximum(np.maximum(box.low[:2] - places, places - box.high[:2]), 0)
            assert np.linalg.norm(outside, axis=1).min() > ROBOT_RADIUS_M
    rates = se2.between(track.poses[:-1], track.poses[1:]) / route.STEP_S
    assert (abs(rates).max(axis=0) <= (route.SPEED_M_S, 0.01, route.TURN_RATE_RAD_S)).all()
    assert (abs(np.diff(rates, axis=0)).max(axis=0) / route.STEP_S < (2.5, 0.1, 7.5)).all()
