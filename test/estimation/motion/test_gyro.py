from dataclasses import replace

import numpy as np
import pytest
from support.synthetic_drive import DT, IMU_AXES, Drive

from benchmarks.replay import FILTER_ALONE, in_time, mean_nees, replay
from salient_slam.core.geometry import se3
from salient_slam.estimation.motion.dead_reckoning import DeadReckoning
from salient_slam.estimation.motion.gyro import ImuSettings


def skidding(drive):
    return drive.wheels(drive.steps * (1, 1, 1.3), noise=0.01)


@pytest.mark.parametrize("is_mounted", [True, False])
def test_the_heading_is_the_gyros_in_any_orientation(is_mounted):
    drive = Drive(laps=2)
    estimator, live = replay(in_time(skidding(drive), drive.imu(None, is_mounted)), FILTER_ALONE)
    assert drive.error(live[-1])[1] < 0.02
    assert estimator.calibration()["gyro_bias_rad_s"] == pytest.approx(0.01, abs=1e-3)
    assert estimator.calibration()["turn_scale_error"] == pytest.approx(1 / 1.3 - 1, abs=0.02)
    np.testing.assert_allclose(
        estimator.sensors()[0].base_from_sensor[2, :3], IMU_AXES[2], atol=0.01
    )


def test_a_setting_turns_it_off():
    drive, settings = Drive(), replace(FILTER_ALONE, imu=ImuSettings(enabled=False))
    wheels = skidding(drive)
    ignored, without = (replay(r, settings)[1][-1] for r in (in_time(wheels, drive.imu()), wheels))
    np.testing.assert_array_equal(ignored.map_from_base, without.map_from_base)


def test_a_standing_robot_does_not_drift_but_one_that_is_turned_by_hand_follows():
    drive = Drive()
    wheels = drive.wheels(0 * drive.steps)
    live = replay(in_time(wheels, drive.imu()), FILTER_ALONE)[1]
    assert live[30].map_from_base[2] == 0
    assert drive.error(live[-1])[1] < 0.02


def test_odometry_that_holds_the_gyro_does_not_vouch_for_its_bias():
    drive = Drive(laps=2)
    rates, steps = drive.gyro_rates(bias=0.015), drive.steps.copy()
    steps[:, 2] = rates * DT
    estimator, live = replay(in_time(drive.wheels(steps, 0), drive.imu(rates)), FILTER_ALONE)
    assert drive.error(live[-1])[1] < 3 * np.sqrt(live[-1].covariance[2, 2])
    estimator, live = replay(
        in_time(drive.wheels(steps, 0), drive.imu(rates), drive.seen()), FILTER_ALONE
    )
    assert estimator.calibration()["gyro_bias_rad_s"] == pytest.approx(0.015, abs=1e-3)
    assert mean_nees(live[5:], drive.truth) < 8


@pytest.mark.parametrize("gain", [0, -1, 57.3])
def test_a_dead_inverted_or_misscaled_gyro_is_set_aside(gain):
    drive = Drive(laps=2)
    imu = drive.imu(gain * drive.steps[:, 2] / DT)
    live = replay(in_time(drive.wheels(), imu, drive.seen()), FILTER_ALONE)[1]
    halfway, end = (drive.error(live[index])[1] for index in (len(live) // 2, -1))
    assert abs(end - halfway) < 0.03


def test_the_tilt_of_the_body_is_followed_through_accelerations():
    drive, reckoning, errors = Drive(), DeadReckoning(), []
    pitches = 0.03 * np.exp(-(((drive.stamps - 8.5) / 0.2) ** 2))
    readings = [
        replace(
            imu,
            angular_velocity=imu.angular_velocity + np.array([0.004, rate - 0.006, 0]) @ IMU_AXES,
            linear_acceleration=IMU_AXES @ imu.linear_acceleration @ se3.tilt(0, pitch) @ IMU_AXES,
        )
        for imu, pitch, rate in zip(drive.imu(), pitches, np.gradient(pitches, DT), strict=True)
    ]
    for record in in_time(drive.wheels(), readings):
        if hasattr(record, "mount"):
            reckoning.add_imu(record)
            continue
        reckoning.add_wheels(record)
        if record.stamp > 7:
            roll, pitch = reckoning.tilt.at(record.stamp)
            errors.append((roll, pitch - pitches[round(record.stamp / DT)]))
    assert np.abs(errors).max() < 0.008
