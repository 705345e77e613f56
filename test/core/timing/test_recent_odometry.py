import numpy as np
import pytest

from salient_slam.core.records import Odometry
from salient_slam.core.timing.recent_odometry import RecentOdometry


def test_poses_are_interpolated_and_briefly_extrapolated():
    wheels = RecentOdometry()
    assert wheels.at(0) is None
    for stamp in np.arange(101) / 10:
        wheels.add(Odometry(stamp, np.array([stamp, 0, 0])))
    wheels.add(Odometry(10.01, np.full(3, np.nan)))
    assert [wheels.at(stamp)[0] for stamp in (9.55, 10.05)] == pytest.approx([9.55, 10.05])
    assert wheels.at(5) is None and wheels.at(11) is None

    wheels.add(Odometry(1.0, np.array([7.0, 0, 0])))  # the bag has looped
    assert wheels.at(1.0)[0] == 7
