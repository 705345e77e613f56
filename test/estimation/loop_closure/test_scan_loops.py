"""Walls, scan-matched loops and relocalisation, by laser alone."""

from functools import cache

import numpy as np
import pytest
from support.geometry import assert_sighting_jacobians, jacobian

from benchmarks.replay import as_track, replay
from salient_slam import Pipeline, Settings, open_bag
from salient_slam.core.geometry.track import Track
from salient_slam.core.records import Odometry, Scan
from salient_slam.estimation.landmarks.kinds.wall import WallSighting
from salient_slam.io.session.file_format import pack
from salient_slam.io.session.store import load_session
from salient_slam.perception.laser import LaserFrontEnd, LaserSettings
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


def test_a_real_building_with_bad_wheels(data):
    pytest.importorskip("gtsam")
    pipeline = Pipeline(Settings())
    with open_bag(data / "intel_lab" / "bag", Settings().frames) as bag:
        for record in bag.records():
            pipeline.process(record)
    table = np.loadtxt(data / "intel_lab" / "truth" / "trajectory.tum")
    assert position_error_m(pipeline.finish().trajectory, Track(table[:, 0], table[:, 1:4])) < 0.25
