from dataclasses import replace

import numpy as np
import pytest

from salient_slam.core.geometry import se2, se3
from salient_slam.core.observations.laser import LaserTiming
from salient_slam.core.records import Motion, Mount, Odometry, Scan
from salient_slam.perception.laser import LaserFrontEnd, LaserSettings, sweep
from salient_slam.sim.simulation import Simulation, SimulatorSettings

ANGLES = np.linspace(-np.pi / 2, np.pi / 2, 361)
MOUNT = Mount("laser", se3.from_planar(np.zeros(3), 0.3))


def corridor(stamp, rng, person=None):
    """Endless, 2 m wide. `person` is the (x, y) of someone half a metre across."""
    ranges = 1 / np.maximum(np.abs(np.sin(ANGLES)), 1e-3)
    if person is not None:
        along = np.cos(ANGLES) * person[0] + np.sin(ANGLES) * person[1]
        inside = 0.22**2 - (np.dot(person, person) - along**2)
        ranges = np.where(inside > 0, along - np.sqrt(np.abs(inside)), ranges)
    ranges += rng.normal(0, 0.01, len(ranges))
    return Scan(stamp, MOUNT, ranges, ANGLES[0], ANGLES[1] - ANGLES[0], 0.05, 8.0)


def process(records):
    stage, found = LaserFrontEnd(LaserSettings()), []
    for record in records:
        found += stage.add_scan(record) if isinstance(record, Scan) else stage.add_odometry(record)
    return stage, [item for item in found if isinstance(item, Motion)]


@pytest.fixture(scope="module")
def drive():
    simulation = Simulation(SimulatorSettings(seed=2, rows=1))
    return simulation.truth, [r for r in simulation.records() if isinstance(r, Scan | Odometry)]


def errors_in_sigmas(motions, truth):
    errors = [m.step - se2.between(truth.at(m.start), truth.at(m.stamp)) for m in motions]
    return np.abs(errors / np.sqrt([m.covariance.diagonal() for m in motions]))


@pytest.mark.parametrize("person", [None, "walks along"])
def test_a_corridor_leaves_its_length_open_and_a_person_does_not_close_it(person):
    rng, records = np.random.default_rng(0), []
    for stamp in np.arange(0, 4, 0.2):
        where = person and (1.5 - 0.05 * stamp, 0.2)
        records += [Odometry(stamp, np.array([0.5 * stamp, 0, 0])), corridor(stamp, rng, where)]
    motions = process(records)[1]
    assert len(motions) == 19
    for motion in motions:
        along, across, _ = np.sqrt(motion.covariance.diagonal())
        assert along > 1 > 0.05 > across
        assert motion.step == pytest.approx([0.1, 0, 0], abs=0.01)


@pytest.mark.parametrize("wheels", [True, False])
def test_motion_is_true_to_its_sigmas(drive, wheels):
    truth, records = drive
    stage, motions = process(r for r in records if wheels or isinstance(r, Scan))
    assert len(motions) > 100
    assert errors_in_sigmas(motions, truth).max() < 4
    assert abs(stage.timing.offset_s) < 0.02
    assert not stage.timing.is_reversed


def test_a_late_clock_is_learnt(drive):
    late = LaserTiming(offset_s=0.12)
    stage, _ = process(late.apply(r) if isinstance(r, Scan) else r for r in drive[1])
    assert stage.timing.offset_s == pytest.approx(-0.12, abs=0.03)


def test_a_real_clockwise_laser_is_noticed(data):
    from salient_slam import Settings, open_bag

    with open_bag(data / "turtlebot4" / "bag", Settings().frames) as bag:
        assert process(bag.records())[0].timing.is_reversed


def test_walls_have_the_free_side_on_their_left_however_the_laser_is_mounted():
    scan = corridor(0, np.random.default_rng(1))
    flipped = Mount("laser", MOUNT.base_from_sensor @ np.diag([1, -1, -1, 1]))
    for one in (scan, replace(scan, mount=flipped)):
        walls = np.sort(sweep.walls(sweep.hits(one, np.zeros(3)), np.zeros(2)), order="angle")
        assert np.cos(walls["angle"]) * walls["middle"][:, 1] == pytest.approx([-1, -1], abs=0.01)


@pytest.mark.parametrize("value", [np.nan, np.inf, -np.inf, 0, -1])
def test_a_scan_without_echoes_gives_nothing(value):
    scan = replace(corridor(0, np.random.default_rng(2)), ranges=np.full(361, value))
    assert process([Odometry(0, np.zeros(3)), scan, Odometry(1, np.zeros(3))])[1] == []
