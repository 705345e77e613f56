"""Walls, scan-matched loops and relocalisation, by laser alone."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from support import floor_plans
from support.geometry import assert_sighting_jacobians, jacobian

from benchmarks.replay import FILTER_ALONE, as_track, replay
from salient_slam import Pipeline, Settings, open_bag
from salient_slam.core.geometry import se2, se3
from salient_slam.core.geometry.track import Track
from salient_slam.core.observations.laser import rows_from_surfels
from salient_slam.core.records import Motion, Mount, Odometry, Scan
from salient_slam.core.verdict import doubts_about_path
from salient_slam.estimation.landmarks.kinds.wall import WallSighting
from salient_slam.estimation.loop_closure.scan_correlation import Query
from salient_slam.estimation.loop_closure.scan_submap import Submap
from salient_slam.io.session.file_format import pack
from salient_slam.io.session.store import load_session
from salient_slam.perception.laser import LaserFrontEnd, LaserSettings
from salient_slam.perception.laser.normals import surfels_of
from salient_slam.perception.laser.sweep import deskewed
from salient_slam.sim.simulation import START_STAMP, Simulation, SimulatorSettings
from salient_slam.sim.truth import position_error_m


@cache
def drive(seed, slip_deg=15.0):
    simulation = Simulation(SimulatorSettings(seed=seed, wheel_slip_deg=slip_deg))
    stage, records = LaserFrontEnd(LaserSettings()), []
    for record in simulation.records():
        if isinstance(record, Odometry):
            records += [record, *stage.add_odometry(record)]
        elif isinstance(record, Scan):
            records += stage.add_scan(record)
    return simulation.truth, records


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    estimator, _ = replay(drive(0)[1])
    estimator.finish()
    path = tmp_path_factory.mktemp("map") / "session.slam"
    path.write_bytes(pack({"estimator": estimator.save()}))
    return load_session(path).parts["estimator"]


@pytest.mark.parametrize("seed", range(5))
def test_wall_jacobians(seed):
    rng = np.random.default_rng(seed)
    sighting, pose = WallSighting(rng.normal(size=3), np.eye(2)), rng.normal(size=3)
    mean, by_pose, _ = sighting.locate(pose)
    np.testing.assert_allclose(by_pose, jacobian(lambda p: sighting.locate(p)[0], pose), atol=1e-6)
    assert_sighting_jacobians(sighting, pose, mean + rng.normal(0, 0.2, 3))


def test_partly_seen_walls_alone_hold_the_pose():
    truth, records = drive(0, slip_deg=0.0)
    estimator, live = replay(
        r for r in records if getattr(r, "kind", "") == "wall" or isinstance(r, Odometry)
    )
    assert position_error_m(estimator.dead_reckoning(), truth) > 0.1
    assert position_error_m(as_track(live), truth) < 0.05
    found = estimator.landmarks()
    assert np.hypot(found["extent_x"], found["extent_y"]).max() > 1.8


def test_the_laser_alone_relocalises(saved):
    truth, records = drive(0)
    _, live = replay([r for r in records if r.stamp > START_STAMP + 14], saved=saved, localize=True)
    track = as_track(live)
    assert track.stamps[0] < START_STAMP + 34
    assert np.abs(track.poses - truth.at(track.stamps))[:, :2].max() < 0.1


def test_a_rough_given_pose_is_refined_by_the_laser(saved):
    truth, records = drive(0)
    estimator, _ = replay([], saved=saved, localize=True)
    estimator.set_pose(np.array([0.5, -0.4, 0.15]), np.diag([0.25, 0.25, 0.07]))
    _, live = replay([r for r in records if r.stamp < START_STAMP + 5], estimator=estimator)
    assert np.abs(live[-1].map_from_base - truth.at(live[-1].stamp)).max() < 0.05


def test_it_never_claims_a_pose_in_another_building(saved):
    assert not replay(drive(1)[1], saved=saved, localize=True)[1]


@pytest.mark.slow
def test_a_real_building_with_bad_wheels(data):
    pytest.importorskip("gtsam")
    pipeline = Pipeline(Settings())
    with open_bag(data / "intel_lab" / "bag", Settings().frames) as bag:
        for record in bag.records():
            pipeline.process(record)
    table = np.loadtxt(data / "intel_lab" / "truth" / "trajectory.tum")
    assert position_error_m(pipeline.finish().trajectory, Track(table[:, 0], table[:, 1:4])) < 0.1


def ring(is_bare=False):
    """A corridor round 36 by 12 m, with cupboards at uneven gaps."""
    walls, rng = (
        [*floor_plans.box(-1, -1, 37, 13), *floor_plans.box(1, 1, 35, 11)],
        np.random.default_rng(5),
    )
    for x in [] if is_bare else np.cumsum(rng.uniform(1.0, 3.4, 15)):
        for y in (rng.choice([-1, 0.7]), rng.choice([11, 12.7])):
            walls += floor_plans.box(x, y, x + rng.uniform(0.3, 0.7), y + 0.3)
    return walls


def front_end_records(walls, *corners, mount=floor_plans.MOUNT):
    """Exact wheels, and a noisy laser that looks ahead from the origin, whatever `mount` says."""
    coarse = floor_plans.drive(*corners)
    headings = np.convolve(
        np.pad(np.unwrap(coarse.poses[:, 2]), 6, "edge"), np.ones(13) / 13, "valid"
    )
    truth = Track(coarse.stamps, np.column_stack([coarse.poses[:, :2], se2.wrap(headings)]))
    stage, records, rng = LaserFrontEnd(LaserSettings()), [], np.random.default_rng(6)
    for stamp, pose in zip(truth.stamps.tolist(), truth.poses, strict=True):
        scan, odometry = floor_plans.scan(walls, stamp, pose), Odometry(stamp, pose)
        ranges = scan.ranges + rng.normal(0, 0.02, len(scan.ranges))
        records += [odometry, *stage.add_odometry(odometry)]
        records += stage.add_scan(replace(scan, ranges=ranges, range_max=8.0, mount=mount))
    return truth, records


def with_unseen_turn(records, after, turn):
    """Wheels and laser both report a turn that the robot never made."""
    stamp = next(r.stamp for r in records if isinstance(r, Motion) and r.stamp > after)
    at = next(r.odom_from_base for r in records if isinstance(r, Odometry) and r.stamp == stamp)
    twist = se2.compose(at + np.array([0, 0, turn]), se2.inverse(at))
    for record in records:
        if isinstance(record, Odometry) and record.stamp >= stamp:
            yield Odometry(record.stamp, se2.compose(twist, record.odom_from_base))
        elif isinstance(record, Motion) and record.stamp == stamp:
            yield replace(record, step=record.step + np.array([0, 0, turn]))
        else:
            yield record


def test_a_loop_closes_with_20_m_and_30_degrees_of_drift():
    pytest.importorskip("gtsam")
    truth, records = front_end_records(ring(), (0, 0), (36, 0), (36, 12), (0, 12), (0, 0), (26, 0))
    _, live = replay(with_unseen_turn(records, truth.stamps[0] + 80, np.radians(31)))
    track = as_track(live)
    errors_m = np.linalg.norm((track.poses - truth.at(track.stamps))[:, :2], axis=1)
    assert errors_m.max() > 19
    assert errors_m[-1] < 0.3


def test_a_loop_that_is_left_open_makes_the_path_doubtful():
    truth, records = front_end_records(ring(), (0, 0), (36, 0), (36, 12), (0, 12), (0, 0), (26, 0))
    estimator, _ = replay(with_unseen_turn(records, truth.stamps[0] + 80, 0.1), FILTER_ALONE)
    estimator.finish()
    assert any("A loop stayed open" in doubt for doubt in doubts_about_path(estimator.audit()))


def test_a_bare_corridor_whose_ends_look_alike_closes_no_loop():
    truth, records = front_end_records(floor_plans.box(-3, -1, 33, 1), (0, 0), (31, 0), (30, 0.1))
    estimator, live = replay(records)
    assert not estimator.counts["loop_closures"]
    assert position_error_m(as_track(live), truth) < 0.1
    assert len(estimator.landmarks()) < 15


def submap_along(walls, start, end):
    """In the frame of the last pose."""
    heading = np.arctan2(end[1] - start[1], end[0] - start[0])
    poses = np.column_stack([np.linspace(start, end, 20), np.full(20, heading)])
    sweeps = (deskewed(floor_plans.scan(walls, 0.0, pose), *np.zeros((2, 3))) for pose in poses)
    scans = [rows_from_surfels(surfels_of(s, np.full(len(s.points), 0.01))) for s in sweeps]
    return Submap(scans, se2.between(poses[-1], poses))


@pytest.mark.parametrize("is_reversed", [False, True])
def test_submaps_match_without_a_guess_in_either_direction(is_reversed):
    # A laser that looks ahead sees slanting walls from both directions.
    walls = floor_plans.outline(
        (-6, -2), (6, -2), (6, 2), (1.5, 2), (0, 3.5), (-2, 1.5), (-6, 3), (-6, -2)
    )
    target = submap_along(walls, (-3.5, 0), (2, 0))
    ends = [(-3, 0.2), (1, 0.2)][:: -1 if is_reversed else 1]
    matches = Query(submap_along(walls, *ends)).search(target, 0.0, np.pi)
    true = np.array([ends[1][0] - 2, 0.2, np.pi * is_reversed])
    assert min(np.abs(se2.between(true, one.alignment.pose)).max() for one in matches) < 0.03


def test_a_submap_matches_neither_another_stretch_nor_a_bare_one():
    here, there = (submap_along(ring(), (x, 0), (x + 8, 0)) for x in (3, 16))
    assert not Query(here).search(there, 0.0, np.pi)
    bare = submap_along(ring(is_bare=True), (3, 0), (11, 0))
    assert not Query(bare).search(bare, 0.0, np.pi)


def test_the_first_archived_scans_follow_the_calibration():
    told = Mount("laser", se3.from_planar(np.array([0, 0, np.radians(3)]), 0.3))
    _, records = front_end_records(floor_plans.HALL, (-3, 0), (2, 0), (2, 2), mount=told)
    estimator, _ = replay(records)
    estimator.finish()
    part = estimator.save()
    normals = part["scan_points"]["normal"][: part["scan_lengths"][0]] @ (1, 1j)
    assert abs(np.median(np.angle(normals**4)) / 4) < np.radians(0.7)


def test_a_laser_far_ahead_of_the_axle_leaves_the_base_where_tf_puts_it():
    _, records = front_end_records(
        floor_plans.HALL, (-3, 0), (2, 0), (2, 2), (-2, 2), (-2, -2), (2, -2)
    )
    axle = np.array([-0.1, 0, 0])
    estimator, _ = replay(
        Odometry(r.stamp, se2.compose(r.odom_from_base, axle)) if isinstance(r, Odometry) else r
        for r in records
    )
    assert abs(estimator.sensors()[0].errors[0]) < 0.02
    assert estimator.calibration()["sideways_m_per_rad"] == pytest.approx(0.1, abs=0.03)
