"""A run with a grossly wrong set-up is right from its first metre, and says what was wrong."""

from dataclasses import replace

import cv2
import numpy as np
import pytest

from salient_slam import Pipeline, load_settings
from salient_slam.core.records import LazyImage, Mount, Odometry, Scan, StereoFrame
from salient_slam.perception.stereo.matching import grey
from salient_slam.pipeline.calibrator import Calibrator
from salient_slam.sim.faults.setup import mirrored, miscounted, misdescribed, restamped
from salient_slam.sim.simulation import LASER_MOUNT, START_STAMP, Simulation, SimulatorSettings
from salient_slam.sim.truth import position_error_m

SIMULATION = Simulation(SimulatorSettings(rows=1, image_width=320))


@pytest.fixture(scope="module")
def drive():
    records = (one for one in SIMULATION.records() if isinstance(one, Odometry | Scan))
    return [one for one in records if one.stamp < START_STAMP + 16]


@pytest.fixture(scope="module")
def sound(drive):
    return run(drive)


def run(records, *overrides, make=Pipeline):
    pipeline = make(load_settings(None, ["voxels.enabled=false", *overrides]))
    for record in records:
        pipeline.process(record)
    return pipeline.finish()


def assert_mended(result, sound, cause, error_m=0.02):
    assert any(cause in text for text in result.warnings), result.warnings
    assert result.duration_s > 14.5
    assert position_error_m(result.online, SIMULATION.truth) < 2 * error_m
    assert position_error_m(result.trajectory, SIMULATION.truth) < error_m
    for cell in (0, 100):
        ours, theirs = (np.count_nonzero(one.grid.cells == cell) for one in (result, sound))
        assert ours == pytest.approx(theirs, rel=0.2)


def test_the_check_leaves_a_sound_run_as_it_is(drive, sound):
    unchecked = run(drive, "setup_check.enabled=false")
    np.testing.assert_array_equal(sound.trajectory.poses, unchecked.trajectory.poses)
    assert not sound.warnings


def test_a_mirrored_laser_on_a_late_clock(drive, sound):
    result = run(restamped(mirrored(drive), Scan, lambda stamp: stamp + 2.5))
    assert_mended(result, sound, "upside down")
    (laser,) = result.sensors
    assert laser.stamps_late_s == pytest.approx(2.5, abs=0.02)
    np.testing.assert_allclose(laser.base_from_sensor.diagonal(), (1, -1, -1, 1), atol=0.01)


def test_stamps_that_are_stuck_at_zero(drive, sound):
    assert_mended(run(restamped(drive, Scan, lambda stamp: 0.0)), sound, "stuck", 0.03)


def test_reversed_wheels_of_twice_the_size(drive, sound):
    assert_mended(run(miscounted(drive, -2, 2)), sound, "counts backwards")


def test_wheels_that_freeze_for_a_while(drive, sound):
    during = START_STAMP + 3, START_STAMP + 7
    assert_mended(run(miscounted(drive, 0, 0, during)), sound, "froze", 0.03)


def test_a_camera_alone_carries_on_when_the_wheels_freeze():
    kinds, end = Odometry | StereoFrame, START_STAMP + 8
    records = (one for one in SIMULATION.records() if isinstance(one, kinds) and one.stamp < end)
    result = run(miscounted(records, 0, 0, (START_STAMP + 3, end)))
    assert any("froze" in text for text in result.warnings)
    assert result.duration_s > 7 and position_error_m(result.trajectory, SIMULATION.truth) < 0.05


def test_an_assumed_mount_is_estimated(drive, sound):
    usual = np.diag([-1.0, -1, 1, 1])
    usual[2, 3] = 0.2
    mount = Mount("laser", usual, is_assumed=True)
    result = run(replace(one, mount=mount) if isinstance(one, Scan) else one for one in drive)
    assert_mended(result, sound, "From the motion, the laser 'laser' is at x 0.1", 0.03)
    found, true = result.sensors[0].base_from_sensor, LASER_MOUNT.base_from_sensor
    np.testing.assert_allclose(found[:2], true[:2], atol=0.02)


def test_calibrate_finds_a_backwards_laser(drive):
    found = run(misdescribed(drive, Scan, yaw_deg=180), make=Calibrator)
    assert any("faces backwards" in note for note in found.notes)
    true = LASER_MOUNT.base_from_sensor
    np.testing.assert_allclose(found.sensors[0].base_from_sensor, true, atol=0.02)


def test_a_projector_is_named():
    dots = cv2.GaussianBlur(900.0 * (np.random.default_rng(0).random((240, 320)) < 0.01), (0, 0), 1)

    def dotted(image):
        return LazyImage(lambda: np.clip(0.6 * grey(image.pixels) + dots, 0, 255).astype(np.uint8))

    result = run(
        replace(one, left=dotted(one.left)) if isinstance(one, StereoFrame) else one
        for one in SIMULATION.records()
        if isinstance(one, Odometry | StereoFrame) and one.stamp < START_STAMP + 4
    )
    assert any("emitter" in text for text in result.warnings)
