"""Who is believed when wheels, gyro, laser and camera disagree."""

from dataclasses import replace

import numpy as np
import pytest
from support.synthetic_drive import CAMERA, LASER, Drive

from benchmarks.replay import FILTER_ALONE, in_time, replay
from salient_slam.core.geometry import se2
from salient_slam.core.records import Odometry


def final_error(drive, *streams):
    estimator, live = replay(in_time(*streams), FILTER_ALONE)
    return *drive.error(live[-1]), estimator.counts


def deceived(motions, **fields):
    """For two seconds of driving, the sensor sees only what moves with the robot."""
    return [replace(m, step=np.zeros(3), **fields) if 7.5 < m.stamp < 9.5 else m for m in motions]


def test_a_person_ahead_stops_nobody_however_many_sensors_see_them():
    drive = Drive()
    seen = (deceived(drive.seen(*how), is_conclusive=False) for how in ((LASER,), (CAMERA, 0.1)))
    error_m, _, counts = final_error(drive, drive.wheels(), *seen)
    assert error_m < 0.08
    assert counts["motions_refused"] == 20
    assert not counts["wheel_slips"]


@pytest.mark.parametrize("phase_s", [0.05, 0.13, 0.21])
def test_a_sensor_that_is_sure_and_wrong_is_outvoted_by_the_wheels_and_another(phase_s):
    drive = Drive()
    assert (
        final_error(drive, drive.wheels(), deceived(drive.seen(CAMERA, phase_s)), drive.seen())[0]
        < 0.15
    )


@pytest.mark.parametrize("sensors", [1, 2])
@pytest.mark.parametrize("fault", ["stall", "push"])
def test_wheels_that_spin_or_stand_are_overruled(fault, sensors):
    drive = Drive()
    steps = drive.steps.copy()
    if fault == "stall":
        steps[drive.during(0.3, 1.6), 0] = 0.004
    else:
        steps[drive.during(4, 9)] = 0
    seen = [drive.seen(), drive.seen(CAMERA, 0.12)][:sensors]
    error_m, error_rad, counts = final_error(drive, drive.wheels(steps), *seen)
    assert error_m < 0.12
    assert error_rad < 0.04
    assert counts["wheel_slips"]


def test_a_small_reset_is_no_motion():
    drive = Drive()
    wheels = drive.wheels()
    origin = wheels[60].odom_from_base  # 0.6 m from the start
    wheels[60:] = [Odometry(w.stamp, se2.between(origin, w.odom_from_base)) for w in wheels[60:]]
    error_m, _, counts = final_error(drive, wheels)
    assert counts["odometry_resets"] == 1
    assert error_m < 0.2


@pytest.mark.parametrize("gap_s", [0.8, 1.5, 3.0])
def test_the_heading_survives_a_gap_of_the_wheels_in_a_turn(gap_s):
    drive = Drive()
    wheels = [w for w in drive.wheels() if not 6.2 - gap_s < w.stamp < 6.2]
    error_m, error_rad, _ = final_error(drive, wheels, drive.seen())
    assert error_m < 0.1
    assert error_rad < 0.03


def test_without_wheels_two_sensors_are_fused():
    drive = Drive()
    # Each is blind in one direction, as a laser is along a corridor. Splicing them would not do.
    laser, camera = (
        [
            replace(m, step=m.step * keep, covariance=m.covariance + np.diag(1 - keep))
            for m in drive.seen(*how)
        ]
        for keep, how in ((np.array([0, 1, 1]), (LASER,)), (np.array([1, 1, 0]), (CAMERA, 0.13)))
    )
    estimate = replay(in_time(laser, camera), FILTER_ALONE)[0].estimate()
    error_m, error_rad = drive.error(estimate)
    assert error_m < 0.3
    assert error_rad < 0.06
