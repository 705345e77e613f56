"""Short drives of a faulty simulated robot, through the real front ends with default settings."""

import math

import numpy as np
import pytest

from salient_slam import Pipeline, load_settings
from salient_slam.core import calibration
from salient_slam.core.geometry import se2
from salient_slam.core.records import Scan
from salient_slam.sim.simulation import Simulation, SimulatorSettings
from salient_slam.sim.truth import position_error_m

ANGLES = [calibration.ROLL, calibration.PITCH, calibration.YAW]


def drive(sensors, faults, **robot):
    """Through two rooms and back."""
    simulation = Simulation(SimulatorSettings(rows=1, image_width=400, faults=faults, **robot))
    pipeline = Pipeline(load_settings(None, ["voxels.enabled=false"]), sensors)
    for record in simulation.records():
        if "laser" in sensors or not isinstance(record, Scan):
            pipeline.process(record)
    return simulation, pipeline.finish()


def assert_accurate(simulation, result, final_m, live_m):
    assert result.duration_s > simulation.duration_s - 1
    assert position_error_m(result.trajectory, simulation.truth) < final_m
    assert position_error_m(result.online, simulation.truth) < live_m


def assert_calibrated(simulation, result, name):
    (learnt,) = (sensor for sensor in result.sensors if sensor.sensor == name)
    misses = abs(learnt.errors - simulation.rig[learnt.frame].errors)
    assert np.degrees(misses[ANGLES]).max() < 0.5
    assert misses[calibration.TIME_OFFSET] < 0.01


def step_error(simulation, track, span):
    ours, true = (se2.between(*one.at(np.array(span))) for one in (track, simulation.truth))
    return se2.between(true, ours)


@pytest.mark.parametrize("faults", ["laser", "laser,imu"])
def test_the_laser_sees_through_every_mishap_of_the_wheels(faults):
    simulation, result = drive(["laser"], f"{faults},stall,push,reset,gap")
    chassis = simulation.chassis
    spans = {
        "stall": chassis.stall,
        "push": chassis.push,
        "gap": chassis.gap,
        "reset": (chassis.reset_at,) * 2,
    }
    for name, (start, end) in spans.items():
        error = step_error(simulation, result.trajectory, (start - 0.5, end + 1))
        assert math.hypot(*error[:2]) < 0.08 and abs(error[2]) < 0.03, name
    assert_accurate(simulation, result, 0.04, 0.1)


@pytest.mark.parametrize("base", ["skid", "mecanum"])
def test_other_bases_need_no_setting(base):
    assert_accurate(*drive(["laser"], "mounts,clocks,laser", base=base), 0.04, 0.08)


def test_a_biased_gyro_on_its_side_keeps_the_heading_of_a_skid_steer_base():
    simulation, result = drive([], "imu,sway,mounts", base="skid")
    stamps = result.online.stamps
    wheels, ours = (
        abs(se2.between(simulation.truth.at(stamps), track.at(stamps))[:, 2]).max()
        for track in (simulation.odometry, result.online)
    )
    assert ours < math.radians(5) < wheels / 5


def test_a_crooked_late_stereo_pair_that_sways_behind_a_person():
    simulation, result = drive(["stereo"], "ordinary")
    assert_accurate(simulation, result, 0.06, 0.12)
    assert_calibrated(simulation, result, "stereo")


def test_a_depth_camera_on_a_skid_steer_base():
    robot = {"base": "skid", "depth_camera": True}
    assert_accurate(*drive(["depth"], "mounts,clocks,lenses,sway", **robot), 0.08, 0.15)


def test_a_crooked_late_ceiling_camera_that_sways():
    assert_accurate(*drive(["ceiling"], "mounts,clocks,lenses,sway"), 0.08, 0.12)


def test_a_cheap_crooked_late_laser_among_people():
    simulation, result = drive(["laser"], "mounts,clocks,laser,people")
    assert_accurate(simulation, result, 0.03, 0.05)
    assert_calibrated(simulation, result, "laser")
    assert (len(result.places.rooms), len(result.places.doors)) == (2, 1)


@pytest.mark.slow
def test_every_sensor_of_the_demo_robot_is_calibrated():
    simulation, result = drive(["stereo", "ceiling", "laser"], "ordinary")
    for name in ("stereo", "ceiling", "laser"):
        assert_calibrated(simulation, result, name)
