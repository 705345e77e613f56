from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from support import floor_plans

from salient_slam.core.geometry import se2, se3
from salient_slam.core.observations.laser import LaserTiming
from salient_slam.core.records import Motion, Mount, Observations, Odometry, Scan
from salient_slam.perception.laser import LaserFrontEnd, LaserSettings
from salient_slam.sim.simulation import Simulation, SimulatorSettings

ANGLES = np.linspace(-np.pi / 2, np.pi / 2, 361)
MOUNT = Mount("laser", se3.from_planar(np.zeros(3), 0.3))


def corridor(stamp, rng, person=None, noise_m=0.01):
    """Endless, 2 m wide. `person` is the (x, y) of someone half a metre across."""
    ranges = 1 / np.maximum(np.abs(np.sin(ANGLES)), 1e-3)
    if person is not None:
        along = np.cos(ANGLES) * person[0] + np.sin(ANGLES) * person[1]
        inside = 0.22**2 - (np.dot(person, person) - along**2)
        ranges = np.where(inside > 0, along - np.sqrt(np.abs(inside)), ranges)
    ranges += rng.normal(0, noise_m, len(ranges))
    return Scan(stamp, MOUNT, ranges, ANGLES[0], ANGLES[1] - ANGLES[0], 0.05, 8.0)


def outputs(records):
    stage, found = LaserFrontEnd(LaserSettings()), []
    for record in records:
        found += stage.add_scan(record) if isinstance(record, Scan) else stage.add_odometry(record)
    return stage, found


def process(records):
    stage, found = outputs(records)
    return stage, [item for item in found if isinstance(item, Motion)]


@pytest.fixture(scope="module")
def drive():
    simulation = Simulation(SimulatorSettings(seed=2, rows=1))
    return simulation.truth, [r for r in simulation.records() if isinstance(r, Scan | Odometry)]


def errors_in_sigmas(motions, truth):
    errors = [m.step - se2.between(truth.at(m.start), truth.at(m.stamp)) for m in motions]
    return np.abs(errors / np.sqrt([m.covariance.diagonal() for m in motions]))


@pytest.mark.parametrize("noise_m", [0.01, 0.03, 0.06])
@pytest.mark.parametrize("person", [None, "walks along"])
def test_a_corridor_leaves_its_length_open_and_a_person_does_not_close_it(person, noise_m):
    rng, records = np.random.default_rng(0), []
    for stamp in np.arange(0, 4, 0.2):
        where = person and (1.5 - 0.05 * stamp, 0.2)
        scan = corridor(stamp, rng, where, noise_m)
        records += [Odometry(stamp, np.array([0.5 * stamp, 0, 0])), scan]
    motions = process(records)[1]
    assert len(motions) >= 10
    for motion in motions:
        along, across, _ = np.sqrt(motion.covariance.diagonal())
        assert along > 1 > 0.05 > across
        assert motion.step == pytest.approx(
            [0.5 * (motion.stamp - motion.start), 0, 0], abs=noise_m
        )


@pytest.mark.parametrize("wheels", [True, False])
def test_motion_is_true_to_its_sigmas(drive, wheels):
    truth, records = drive
    stage, motions = process(r for r in records if wheels or isinstance(r, Scan))
    assert len(motions) > 70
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
    scan = corridor(0.0, np.random.default_rng(1))
    flipped = Mount("laser", MOUNT.base_from_sensor @ np.diag([1, -1, -1, 1]))
    for one in (scan, replace(scan, mount=flipped)):
        walls = np.sort(outputs([Odometry(0.0, np.zeros(3)), one])[1][0].rows, order="angle")
        assert np.cos(walls["angle"]) * walls["middle"][:, 1] == pytest.approx([-1, -1], abs=0.01)


@pytest.mark.parametrize("value", [np.nan, np.inf, -np.inf, 0, -1])
def test_a_scan_without_echoes_gives_nothing(value):
    scan = replace(corridor(0, np.random.default_rng(2)), ranges=np.full(361, value))
    assert process([Odometry(0, np.zeros(3)), scan, Odometry(1, np.zeros(3))])[1] == []


def straight_drive(walls_at, wheels_m_s, true_m_s, seconds=4.0):
    rng, records = np.random.default_rng(3), []
    for stamp in np.arange(0, seconds, 0.2).tolist():
        x = true_m_s * stamp
        scan = floor_plans.scan(walls_at(x), stamp, np.array([x, 0, 0]))
        noisy = replace(scan, ranges=scan.ranges + rng.normal(0, 0.015, len(scan.ranges)))
        records += [Odometry(stamp, np.array([wheels_m_s * stamp, 0, 0])), noisy]
    return outputs(records)[1]


def of_kind(found, kind):
    return [item.rows for item in found if isinstance(item, Observations) and item.kind == kind]


@pytest.mark.parametrize(("wheels_m_s", "true_m_s"), [(0.5, 0.0), (0.0, 0.5)])
def test_a_stall_and_a_push_are_reported_conclusively(wheels_m_s, true_m_s):
    found = straight_drive(lambda _: floor_plans.HALL, wheels_m_s, true_m_s)
    motions = [item for item in found if isinstance(item, Motion)]
    assert all(m.is_conclusive and m.covariance[0, 0] < 0.02**2 for m in motions)
    assert [m.step[0] for m in motions] == pytest.approx([0.2 * true_m_s] * 19, abs=0.015)


def test_a_person_ahead_neither_holds_the_robot_back_nor_is_archived():
    fixed = [*floor_plans.box(-30, -1, 30, 1), *floor_plans.box(4.5, 0.6, 4.9, 1)]
    found = straight_drive(lambda x: fixed + floor_plans.box(x + 1.5, -0.5, x + 1.8, 0), 0.5, 0.5)
    motions = [item for item in found if isinstance(item, Motion)]
    assert sum(m.step[0] for m in motions) == pytest.approx(0.5 * motions[-1].stamp, abs=0.05)
    on_person = [
        (np.abs(rows["xy"] - (1.5, -0.25)) < 0.3).all(axis=1) for rows in of_kind(found, "scan")
    ]
    assert on_person[0].sum() > 4
    assert not np.concatenate(on_person[1:]).any()


@pytest.mark.parametrize("noise_m", [0.01, 0.03, 0.06])
def test_a_noisy_wall_is_one_wall_with_an_honest_sigma(noise_m):
    rng, records = np.random.default_rng(4), []
    for stamp in np.arange(0, 10, 0.5).tolist():
        records += [Odometry(stamp, np.array([stamp, 0, 0])), corridor(stamp, rng, None, noise_m)]
    seen = of_kind(outputs(records)[1], "wall")[5:]
    assert np.mean([len(rows) for rows in seen]) == pytest.approx(2, abs=0.5)
    walls = np.concatenate(seen)
    assert np.median(walls["length"]) > 4
    assert 0.3 < np.std(np.sin(walls["angle"]) / walls["angle_sigma"]) < 2


def test_the_robots_own_posts_are_masked_and_nothing_else(drive):
    def with_posts(scan):
        ranges = scan.ranges.copy()
        ranges[40:45] = ranges[100:105] = 0.3
        return replace(scan, ranges=ranges)

    records = [with_posts(r) if isinstance(r, Scan) else r for r in drive[1]]
    stage, found = outputs(records[: len(records) // 2])
    scan = next(record for record in drive[1] if isinstance(record, Scan))
    masked = np.isnan(stage.self_mask.apply(with_posts(scan)).ranges) & ~np.isnan(scan.ranges)
    assert np.flatnonzero(masked).tolist() == [*range(40, 45), *range(100, 105)]
    origin = scan.mount.base_from_sensor[:2, 3]
    assert np.linalg.norm(of_kind(found, "scan")[-1]["xy"] - origin, axis=1).min() > 0.33


def test_two_lasers_both_give_walls_and_one_chain_of_motion_that_outlasts_the_first(drive):
    truth, records = drive
    start, both = records[0].stamp, []
    for record in (one for one in records if one.stamp < start + 10):
        if not isinstance(record, Scan):
            both.append(record)
            continue
        turned = record.mount.base_from_sensor @ se3.from_planar(np.array([0, 0, np.pi]))
        rear = replace(record, mount=Mount("rear", turned), angle_min=record.angle_min - np.pi)
        both += [record, rear] if record.stamp < start + 5 else [rear]
    stage, found = outputs(both)
    early = [one for one in found if isinstance(one, Observations) and one.stamp < start + 5]
    assert {one.mount.frame for one in early} == {"laser", "rear"}
    motions = [one for one in found if isinstance(one, Motion)]
    assert (motions[0].mount.frame, motions[-1].mount.frame) == ("laser", "rear")
    assert all(a.stamp <= b.start < a.stamp + 1.5 for a, b in pairwise(motions))
    assert errors_in_sigmas(motions, truth).max() < 4
    assert stage.timing.frame == stage.self_mask.frame == "rear"
