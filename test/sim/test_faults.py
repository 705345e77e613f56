"""Each fault of the simulated robot is in its records, and is what the truth says it is."""

import itertools
import math

import cv2
import numpy as np
import pytest

from salient_slam.core import calibration
from salient_slam.core.errors import SettingsError
from salient_slam.core.geometry import se2
from salient_slam.core.pan_tilt import PtzSettings
from salient_slam.core.records import Imu, Odometry, Scan, StereoFrame
from salient_slam.io.config.settings_file import load_settings
from salient_slam.mapping.grid import beams
from salient_slam.sim.faults import people
from salient_slam.sim.faults.rig import true_camera
from salient_slam.sim.renderer import Renderer
from salient_slam.sim.simulation import (
    STEREO_FIELD_RAD,
    Simulation,
    SimulatorSettings,
    arrival,
    pinhole,
)
from salient_slam.sim.steered import SteeredSimulation


def simulate(faults, **settings):
    return Simulation(SimulatorSettings(rows=1, image_width=160, faults=faults, **settings))


def first(simulation, kind, count=None):
    records = (record for record in simulation.records() if isinstance(record, kind))
    return list(itertools.islice(records, count))


def step(track, span):
    return se2.between(*track.at(np.array(span)))


def test_an_unknown_fault_is_refused_with_the_known_ones():
    with pytest.raises(SettingsError, match=r"simulator.faults takes mounts.* not 'rust'"):
        load_settings(None, ["simulator.faults=sway, rust"])


def test_without_faults_the_rig_is_as_described():
    for sensor in simulate("none").rig.values():
        np.testing.assert_array_equal(sensor.base_from_sensor, sensor.described.base_from_sensor)
        assert not sensor.errors.any()


def test_scans_fit_the_walls_only_by_the_true_mount_and_clock():
    exact, faulty = simulate(""), simulate("mounts,clocks")
    laser = faulty.rig["laser"]
    scan, reference = (first(one, Scan, 30)[-1] for one in (faulty, exact))
    assert scan.mount is reference.mount
    assert 0 < abs(scan.stamp - reference.stamp - laser.stamps_late_s) < 0.003
    walls = np.array([(box.low[:2], box.high[:2]) for box in faulty.world.solids])[:, :, None]

    def misfit_m(track):
        ends = beams.trace(scan, track, 8.0, 0.0).ends
        return abs(np.maximum(walls[:, 0] - ends, ends - walls[:, 1]).max(axis=2)).min(0).mean()

    assert misfit_m(laser.observer_track(faulty.truth)) < 0.01 < misfit_m(faulty.truth) / 2


def test_the_disparity_offset_is_what_measured_disparities_lack():
    def disparities_px(simulation):
        (frame,) = first(simulation, StereoFrame, 1)
        left, right = (
            cv2.cvtColor(i.pixels, cv2.COLOR_BGR2GRAY) for i in (frame.left, frame.right)
        )
        corners = cv2.goodFeaturesToTrack(left, 100, 0.05, 5)
        moved, *_ = cv2.calcOpticalFlowPyrLK(left, right, corners, None, maxLevel=4)
        depth = Renderer(simulation.world).render(camera, sensor.base_from_sensor).inverse_depth
        x, y = corners[:, 0].astype(int).T
        return (corners - moved)[:, 0, 0], camera.matrix[0, 0] * frame.rig.baseline_m * depth[y, x]

    simulation = Simulation(SimulatorSettings(seed=1, rows=1, faults="lenses"))
    sensor = simulation.rig["stereo_left_optical"]
    camera = true_camera(pinhole(640, STEREO_FIELD_RAD), sensor)
    measured, true = disparities_px(simulation)
    offset_px = sensor.errors[calibration.DISPARITY]
    assert abs(offset_px) >= 0.3
    assert np.median(true - measured) == pytest.approx(offset_px, abs=0.12)


def test_the_imu_feels_the_turns_the_sway_and_gravity_along_its_own_axes():
    simulation = simulate("imu,sway,mounts")
    readings, rotation = first(simulation, Imu, 600), simulation.rig["imu_link"].base_from_sensor
    rates = np.array([one.angular_velocity for one in readings]) - simulation.imu.gyro_bias_rad_s
    forces = np.array([one.linear_acceleration for one in readings]) @ rotation[:3, :3].T
    turned = (rates @ rotation[:3, :3].T).cumsum(axis=0) / 50
    true = np.unwrap(simulation.truth.at(np.array([one.stamp for one in readings]))[:, 2])
    assert np.ptp(true) > 1
    assert abs(turned[:, 2] - true).max() < 0.02
    assert 0.1 < math.degrees(turned[:, 1].std()) < 1
    np.testing.assert_allclose(forces.mean(axis=0), (0, 0, 9.81), atol=0.1)


def test_the_spinning_laser_sees_the_robots_posts_and_arrives_after_its_sweep():
    scans = first(simulate("laser"), Scan, 40)
    is_post = np.median([scan.ranges for scan in scans], axis=0) < 0.3
    assert np.count_nonzero(np.diff(is_post.astype(int)) == 1) == 4
    assert np.isinf(scans[0].ranges).any()
    assert arrival(scans[0]) > beams.sweep_end(scans[0]) > scans[0].stamp + 0.09


def test_laser_and_camera_see_the_person_ahead_and_another_passes():
    crowded, empty = (simulate(faults, depth_camera=True) for faults in ("people", ""))
    ahead_m = [[scan.ranges[180] for scan in first(one, Scan)] for one in (crowded, empty)]
    is_hidden = np.subtract(*np.minimum(ahead_m, 8)) < -0.2
    assert is_hidden.sum() > 10
    assert np.median(np.array(ahead_m[0])[is_hidden]) == pytest.approx(
        people.LEAD_M - 0.3, abs=0.15
    )
    index = np.flatnonzero(is_hidden)[5] // 2
    near, far = (first(one, StereoFrame)[index].depth.pixels[60, 80] for one in (crowded, empty))
    assert near < people.LEAD_M < far
    walkers, truth = people.People(empty.truth, np.random.default_rng(0)), empty.truth
    late = zip(truth.stamps[-len(truth) // 2 :], truth.poses[-len(truth) // 2 :], strict=True)
    assert (
        min(
            math.dist(one.offset[:2], pose[:2])
            for t, pose in late
            for one in walkers.at(t, pose[:2])
        )
        < 0.8
    )


def test_the_mishaps_part_the_wheels_from_the_truth():
    simulation = simulate("stall,push,reset,gap")
    chassis, truth, wheels = simulation.chassis, simulation.truth, simulation.odometry
    assert abs(step(truth, chassis.stall)).max() < 0.01 and step(wheels, chassis.stall)[0] > 0.55
    assert abs(step(wheels, chassis.push)).max() < 0.01 and step(truth, chassis.push)[0] > 0.7
    before, after = wheels.poses[
        np.searchsorted(wheels.stamps, chassis.reset_at) + np.array([-1, 0])
    ]
    assert np.hypot(*before[:2]) > 0.8 and not after.any()
    assert np.diff([one.stamp for one in first(simulation, Odometry)]).max() > 1.5
    assert abs(step(truth, chassis.gap)[2]) > 1
    assert np.hypot(*np.diff(truth.poses, axis=0).T[:2]).max() < 0.012


@pytest.mark.parametrize(("base", "axis", "scale"), [("skid", 2, 1.3), ("mecanum", 1, 1.1)])
def test_other_bases_slide_sideways_and_miscount(base, axis, scale):
    simulation = simulate("", base=base)
    wheels = simulation.odometry.poses[::10]
    truth = simulation.truth.at(simulation.odometry.stamps[::10])
    counted, true = (se2.between(poses[:-1], poses[1:]) for poses in (wheels, truth))
    assert abs(true[:, 1] - true[:, 0] * np.tan(true[:, 2] / 2)).max() > 0.015
    assert counted[:, axis] @ true[:, axis] / (true[:, axis] ** 2).sum() == pytest.approx(
        scale, abs=0.06
    )


def test_a_steered_robot_has_the_faults_too_and_its_records_come_in_order():
    settings = SimulatorSettings(rows=1, image_width=64, faults="all")
    records = list(itertools.islice(SteeredSimulation(settings, PtzSettings()).records(), 300))
    assert any(isinstance(record, Imu) for record in records)
    assert np.diff([arrival(record) for record in records]).min() > -1e-9
