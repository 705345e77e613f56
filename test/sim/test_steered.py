import itertools
import math

import numpy as np
import pytest

from salient_slam.core.geometry import se2
from salient_slam.core.pan_tilt import Aim, PtzSettings
from salient_slam.core.records import ForwardFrame, Odometry
from salient_slam.sim import head, objects
from salient_slam.sim.simulation import Simulation, SimulatorSettings, arrival
from salient_slam.sim.steered import SteeredSimulation


def steered(**settings):
    return SteeredSimulation(SimulatorSettings(image_width=64, **settings), PtzSettings())


def run(simulation, duration_s):
    end = simulation.stamp + duration_s
    return list(itertools.takewhile(lambda one: one.stamp < end, simulation.records()))


@pytest.mark.parametrize("seed", range(3))
def test_a_goal_ends_the_tour_and_is_reached_through_doors(seed):
    simulation = steered(seed=seed)
    run(simulation, 2)
    goal = np.append(simulation.world.rooms[3].bounds.centre[:2], 2.0)
    simulation.go_to(goal)
    poses = simulation.truth.poses
    assert abs(se2.between(poses[-1], goal)).max() < 0.25
    assert np.linalg.norm(np.diff(poses[:, :2], axis=0), axis=1).max() < 0.02
    for box in simulation.world.solids:
        if box.low[2] < 1:
            outside = np.maximum(box.low[:2] - poses[:, :2], poses[:, :2] - box.high[:2])
            assert np.linalg.norm(np.maximum(outside, 0), axis=1).min() > 0.25


def test_the_robot_stays_when_the_goal_is_in_a_wall_or_outside_and_its_sensors_go_on():
    simulation = steered()
    for point in (simulation.world.solids[0].centre[:2], (-50, 0), (1e30, 0)):
        simulation.go_to(np.array([*point, 1.0]))
        assert not simulation.truth.poses[-1].any()
    records = run(simulation, 1)
    assert (np.diff([arrival(record) for record in records]) >= 0).all()
    assert sum(isinstance(record, Odometry) for record in records) >= 20


def test_a_goal_is_taken_in_the_map_as_the_robot_believes_it():
    simulation = steered()
    simulation.go_to_in_map(
        np.array([5, 6, math.pi / 2]), simulation.stamp, np.array([5, 5, math.pi / 2])
    )
    assert simulation.truth.poses[-1] == pytest.approx([1, 0, 0], abs=0.25)


def test_the_camera_takes_time_and_keeps_to_its_limits():
    simulation = steered()
    simulation.aim(Aim(3.0, -1.0, 50.0))
    assert simulation.head.at(simulation.stamp + 0.5).pan == pytest.approx(head.PAN_RAD_S / 2)
    first, *_, last = (one for one in run(simulation, 3) if isinstance(one, ForwardFrame))
    assert simulation.head.at(last.stamp) == pytest.approx((*np.radians([98, -30]), 16))
    assert first.camera.matrix[0, 0] < last.camera.matrix[0, 0] / 10
    assert Aim.along(last.mount.base_from_sensor[:3, 2], 16).is_near(simulation.head.target)


def test_objects_stand_on_furniture_and_change_nothing_else():
    bare, full = (Simulation(SimulatorSettings(objects=count)) for count in (0, 10))
    assert np.array_equal(bare.odometry.poses, full.odometry.poses)
    assert tuple(item.name for item in full.world.items) == objects.NAMES
    for item in full.world.items:
        below = item.box.centre - (0, 0, objects.SIDE_M / 2 + 0.01)
        assert any(((box.low < below) & (below < box.high)).all() for box in full.world.solids)
    for picture in objects.pictures(full.world.items[0]):
        assert 0.2 < (picture[..., 3] > 0).mean() < 0.8
