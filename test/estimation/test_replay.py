from dataclasses import replace

import numpy as np
import pytest

from salient_slam.core.records import Motion, Odometry
from salient_slam.estimation.estimator import Estimator
from salient_slam.estimation.filter.ekf import FilterSettings
from salient_slam.estimation.motion.dead_reckoning import OdometrySettings

DRIVE = [Odometry(100 + step / 10, np.array([step / 20, 0, 0])) for step in range(100)]


def estimator_after(readings):
    estimator = Estimator(OdometrySettings(), FilterSettings())
    for reading in readings:
        estimator.add_odometry(reading)
    return estimator


@pytest.mark.parametrize("index", [0, 50])
def test_a_wild_stamp_does_not_freeze_the_filter(index):
    readings = list(DRIVE)
    readings[index] = replace(readings[index], stamp=1e9)
    estimate = estimator_after(readings).estimate()
    assert estimate.stamp == DRIVE[-1].stamp
    np.testing.assert_allclose(estimate.map_from_base, DRIVE[-1].odom_from_base, atol=1e-6)


def test_a_wild_motion_does_not_take_over_from_the_wheels():
    estimator = estimator_after(DRIVE[:-1])
    estimator.add_motion(Motion(DRIVE[-2].stamp, 1e9, np.zeros(3), np.eye(3)))
    estimator.add_odometry(DRIVE[-1])
    assert estimator.estimate().stamp == DRIVE[-1].stamp


def test_a_recording_is_recalled_also_where_it_was_missed_the_first_time():
    estimator = estimator_after(DRIVE[20:50] + DRIVE[60:])
    assert estimator.replay_from(DRIVE[-3]) is None
    replay = estimator.replay_from(DRIVE[0])
    for reading in DRIVE:
        pose = replay.recall(reading).map_from_base
        np.testing.assert_allclose(pose, reading.odom_from_base, atol=1e-6)


@pytest.mark.parametrize("shift_s", [-5, -1000])
@pytest.mark.parametrize(("x", "is_placed"), [(4.95, True), (-3.0, False)])
def test_other_data_is_placed_only_if_the_wheels_counted_on(shift_s, x, is_placed):
    other = [Odometry(109 + shift_s + step / 10, np.array([x, 0, 0])) for step in range(5)]
    replay = estimator_after(DRIVE).replay_from(other[0])
    for reading in other:
        assert not replay.is_other_data and replay.recall(reading) is None
    assert replay.is_other_data and (replay.map_from_odom is not None) == is_placed
