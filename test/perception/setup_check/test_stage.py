"""Gross faults are put into one drive of the imperfect robot, whose small errors remain."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from salient_slam.core.calibration import SensorCalibration
from salient_slam.core.records import (
    CeilingFrame,
    ForwardFrame,
    Imu,
    Mount,
    Odometry,
    Scan,
    StereoFrame,
)
from salient_slam.core.repairs import WHEELS, stream_of
from salient_slam.core.timing.arrival import ArrivalClock
from salient_slam.perception.attention.front_end import left_view
from salient_slam.perception.setup_check import SetupCheck
from salient_slam.sim.faults.setup import mirrored, miscounted, misdescribed, restamped
from salient_slam.sim.simulation import LASER_MOUNT, Simulation, SimulatorSettings

ROBOT = SimulatorSettings(rows=1, image_width=400, faults="ordinary")


@pytest.fixture(scope="module")
def drive():
    """Gives the odometry and the records of some kinds. Each image is rendered once."""
    records = list(Simulation(ROBOT).records())
    records = [
        part
        for one in records
        for part in ((one, left_view(one)) if isinstance(one, StereoFrame) else (one,))
    ]
    return lambda *kinds: [one for one in records if isinstance(one, (Odometry, *kinds))]


def checked(records, **options):
    check, clock = SetupCheck(**options), ArrivalClock(WHEELS)
    for record in records:
        check.add(record, clock.arrival_s(stream_of(record), record.stamp))
    assert check.is_settled
    return check


def only_repair(check, sensor, cause):
    (repair,) = check.repairs
    assert repair.stream.sensor == sensor
    assert any(cause in text for text in check.warnings), check.warnings
    return repair


def degrees_left(repair, **told):
    angles = [told.get(f"{axis}_deg", 0) for axis in ("roll", "pitch", "yaw")]
    left = Rotation.from_rotvec(repair.rotation) * Rotation.from_euler("xyz", angles, degrees=True)
    return np.degrees(left.magnitude())


def test_small_errors_people_and_a_stall_are_no_gross_fault(drive):
    check = checked(drive(Scan, StereoFrame, CeilingFrame, ForwardFrame, Imu))
    assert not check.repairs and not check.warnings


@pytest.mark.parametrize("base", ["skid", "mecanum"])
def test_nor_are_other_bases(base):
    records = Simulation(replace(ROBOT, base=base, faults="all")).records()
    assert not checked(records, sensors=["laser", "imu"]).repairs


@pytest.mark.parametrize(
    "kind, sensor, told, cause",
    [
        (Scan, "laser", {"yaw_deg": -37}, "degrees to the left"),
        (Scan, "laser", {"roll_deg": 180, "yaw_deg": 120}, "upside down"),
        (CeilingFrame, "ceiling", {"yaw_deg": 90}, "90 degrees to the right"),
        (StereoFrame, "stereo", {"yaw_deg": -90}, "90 degrees to the left"),
        (StereoFrame, "stereo", {"roll_deg": 90}, "on its side"),
        (ForwardFrame, "forward", {"yaw_deg": 90}, "90 degrees to the right"),
    ],
)
def test_a_sensor_is_turned_to_fit_its_motion(drive, kind, sensor, told, cause):
    repair = only_repair(checked(misdescribed(drive(kind), kind, **told)), sensor, cause)
    assert degrees_left(repair, **told) < 4


@pytest.mark.parametrize(
    "kinds, travel, turn, cause",
    [
        ([Scan], -1, 1, "counts backwards"),
        ([Scan, Imu], 1, -1, "turns left when"),
        ([CeilingFrame], 1, -1, "turns left when"),
        ([Scan], 2, 2, "times the distance"),
        ([Scan], 1, 0.5, "times the angle"),
        ([CeilingFrame], 2, 2, "times the distance"),
    ],
)
def test_the_wheels_get_their_signs_and_their_size(drive, kinds, travel, turn, cause):
    repair = only_repair(checked(miscounted(drive(*kinds), travel, turn)), "wheels", cause)
    assert (repair.travel_scale * travel, repair.turn_scale * turn) == pytest.approx((1, 1), 0.05)


def test_wheels_that_never_count_are_named_where_nothing_can_stand_in(drive):
    check = SetupCheck()
    for record in miscounted(drive(CeilingFrame), 0, 0):
        check.add(record, record.stamp)
    assert not check.repairs and "never counted" in check.warnings[0]


def test_a_gyro_clears_the_wheels_of_a_mirrored_laser(drive):
    check = checked(mirrored(drive(Scan, Imu)))
    assert degrees_left(only_repair(check, "laser", "mirrors"), roll_deg=180) < 4
    assert "No other sensor" not in check.warnings[0]


@pytest.mark.parametrize(
    "kind, sensor, late_s",
    [(Scan, "laser", -2), (Scan, "laser", 1e6), (CeilingFrame, "ceiling", 7), (Imu, "imu", -900)],
)
def test_a_sensor_on_another_clock(drive, kind, sensor, late_s):
    check = checked(restamped(drive(kind), kind, lambda stamp: stamp + late_s))
    assert only_repair(check, sensor, "clock").late_s == pytest.approx(late_s, abs=0.15)


def test_two_sensors_outvote_the_clock_of_the_wheels(drive):
    check = checked(restamped(drive(Scan, Imu), Odometry, lambda stamp: stamp + 3))
    assert only_repair(check, "wheels", "clock").late_s == pytest.approx(3, abs=0.1)


def test_scans_that_only_arrive_late_have_a_sound_clock(drive):
    records = sorted(drive(Scan), key=lambda one: one.stamp + 2.5 * isinstance(one, Scan))
    assert not checked(records).repairs


def test_a_pair_whose_scale_the_laser_and_the_wheels_deny_is_set_aside(drive):
    records = [
        replace(one, rig=replace(one.rig, baseline_m=2 * one.rig.baseline_m))
        if isinstance(one, StereoFrame)
        else one
        for one in drive(Scan, StereoFrame)
    ]
    assert only_repair(checked(records), "stereo", "set aside").is_set_aside


def test_the_repair_of_an_assumed_mount_ends_when_tf_comes(drive):
    guess = Mount("laser", np.diag([-1.0, -1, 1, 1]), is_assumed=True)
    check = checked(replace(r, mount=guess) if isinstance(r, Scan) else r for r in drive(Scan))
    repair = only_repair(check, "laser", "the mount that was assumed")
    assert repair.mount(guess).base_from_sensor[0, 0] > 0.99
    assert repair.mount(LASER_MOUNT) is LASER_MOUNT


def test_what_a_calibration_file_knows_is_repaired_without_a_warning(drive):
    records = misdescribed(drive(Scan), Scan, yaw_deg=180)
    check = checked(records, known=[SensorCalibration("laser", LASER_MOUNT)])
    assert degrees_left(check.repairs[0], yaw_deg=180) < 0.1 and not check.warnings
