from dataclasses import replace

import numpy as np
import pytest
from support.geometry import jacobian, pose_jacobian
from support.synthetic_drive import CAMERA, LASER, Drive

from benchmarks.replay import FILTER_ALONE, in_time, mean_nees, replay
from salient_slam.core.calibration import TIME_OFFSET, YAW, SensorCalibration
from salient_slam.core.calibration_findings import notes_on_unrevealed
from salient_slam.core.geometry import se3
from salient_slam.core.records import Mount
from salient_slam.estimation.calibration.sensors import (
    SelfCalibrationSettings,
    SensorCalibrations,
    observer_offset,
)
from salient_slam.estimation.filter.gaussian import Gaussian
from salient_slam.estimation.filter.motion_fusion import conjugated

ERRORS = np.array([0.015, -0.02, 0.05, 0.09, 0, 0, 0, 0])


def calibrated(drive, errors=ERRORS, settings=FILTER_ALONE, until_s=np.inf):
    offset = SensorCalibration("laser", LASER, errors).base_from_observer
    records = in_time(drive.wheels(), drive.seen(offset=offset, late_s=errors[TIME_OFFSET]))
    return replay([record for record in records if record.stamp < until_s], settings)


@pytest.mark.parametrize("seed", range(3))
def test_jacobians(seed):
    rng = np.random.default_rng(seed)
    errors, position, velocity = rng.normal(0, 0.1, 8), rng.normal(size=2), rng.normal(size=3)
    numeric = jacobian(lambda x: observer_offset(x, position, velocity, 0.05)[0], errors)
    analytic = observer_offset(errors, position, velocity, 0.05)[1]
    np.testing.assert_allclose(analytic, numeric, atol=1e-6)
    poses = rng.normal(0, 0.5, 9)
    numeric = pose_jacobian(lambda x: conjugated(*x.reshape(3, 3))[0], poses)
    np.testing.assert_allclose(np.hstack(conjugated(*poses.reshape(3, 3))[1:]), numeric, atol=1e-6)


@pytest.mark.parametrize("seed", range(3))
def test_mount_and_clock_are_learnt_without_false_slips(seed):
    estimator, live = calibrated(drive := Drive(seed, laps=3))
    (found,) = estimator.sensors()
    assert (np.abs(found.errors - ERRORS)[:4] < (0.004, 0.006, 0.003, 0.01)).all()
    assert (np.abs(found.errors - ERRORS) <= 4 * found.sigmas).all()
    assert not found.unrevealed
    assert not estimator.counts["wheel_slips"]
    assert mean_nees(live[5:], drive.truth) < 8


@pytest.mark.parametrize("late_s", [0.6, -0.5])
def test_a_gross_time_offset_is_found(late_s):
    estimator, _ = calibrated(Drive(laps=3), np.eye(8)[TIME_OFFSET] * late_s)
    assert estimator.sensors()[0].stamps_late_s == pytest.approx(late_s, abs=0.015)
    assert not estimator.counts["measurements_too_late"]


def test_what_the_motion_does_not_reveal_holds_still_and_is_named():
    (found,) = calibrated(Drive(), until_s=4.8)[0].sensors()  # straight ahead only
    assert found.errors[YAW] == pytest.approx(ERRORS[YAW], abs=0.01)
    assert {"x_m", "y_m"} <= set(found.unrevealed)
    assert np.abs(found.errors[:2]).max() < 0.008


def test_sigmas_of_zero_take_the_description_as_exact():
    settings = replace(FILTER_ALONE, self_calibration=SelfCalibrationSettings(0, 0, 0, 0, 0))
    assert not calibrated(Drive(), settings=settings)[0].sensors()[0].errors.any()


def test_an_earlier_calibration_holds_however_the_mount_is_described_now():
    known = SensorCalibration(
        "stereo", CAMERA, np.array([0.01, 0.02, 0.04, 0.1, 0.03, -0.05, 0, 0])
    )
    halfway = replace(known, errors=known.errors / 2).base_from_sensor
    for described in (CAMERA.base_from_sensor, halfway, known.base_from_sensor):
        motion = Drive().seen(Mount("camera", described))[0]
        (found,) = replay([motion], FILTER_ALONE, known=[known])[0].sensors()
        np.testing.assert_allclose(found.base_from_sensor, known.base_from_sensor, atol=1e-9)
        assert found.stamps_late_s == 0.1


def test_a_saved_map_carries_the_calibration_but_not_to_another_robot():
    saved = calibrated(drive := Drive())[0].save()
    other = Mount("laser", se3.from_planar(np.zeros(3), 0.3))
    same, different = (
        replay([replace(drive.seen()[0], mount=mount)], FILTER_ALONE, saved=saved)[0].sensors()[0]
        for mount in (LASER, other)
    )
    assert same.errors[YAW] == pytest.approx(ERRORS[YAW], abs=0.01)
    assert not different.errors.any()


def test_a_lone_forward_cameras_place_waits_for_a_second_sensor():
    sensors = SensorCalibrations(state := Gaussian(), SelfCalibrationSettings())
    sensors.register("forward", CAMERA)
    place = sensors.block(CAMERA.frame)[: YAW + 1]
    assert not state.marginal(place).any()
    assert "x and y and yaw" in (note := notes_on_unrevealed(sensors.all())[0])
    assert "add a laser" in note
    sensors.register("laser", LASER)
    assert state.marginal(place).diagonal().all()


def test_a_late_clock_does_not_count_against_an_exact_mount():
    sensors = SensorCalibrations(state := Gaussian(), SelfCalibrationSettings())
    sensors.register("ceiling", CAMERA)
    block = sensors.block(CAMERA.frame)
    state.covariance *= 0.03**2
    state.mean[block[TIME_OFFSET]] = 0.1
    (innovation,) = sensors.exact_descriptions()
    assert sensors.is_exact(CAMERA.frame)
    assert block[TIME_OFFSET] not in innovation.columns
