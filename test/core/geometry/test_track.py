import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.geometry import assert_same_pose, poses

from salient_slam.core.geometry.track import Track


def straight(*stamps):
    return Track(np.array(stamps), np.array([(stamp, 0, 0) for stamp in stamps]))


@given(st.lists(poses, min_size=1, max_size=40))
def test_appended_poses_come_back_at_their_stamps_and_through_rows(appended):
    track = Track()
    for stamp, pose in enumerate(appended):
        track.append(stamp, pose)
    assert_same_pose(track.at(track.stamps), appended)
    again = Track.from_rows(track.to_rows())
    np.testing.assert_array_equal(again.stamps, range(len(appended)))
    np.testing.assert_array_equal(again.poses, appended)


def test_heading_is_interpolated_the_short_way_round():
    track = Track(np.array([0, 1]), np.array([(0, 0, 3.0), (2, 4, -3.0)]))
    assert_same_pose(track.at(0.5), [1, 2, math.pi])


def test_a_track_stands_still_beyond_its_ends():
    track = straight(1, 2)
    assert track.at(np.array([0, 3]))[:, 0].tolist() == [1, 2]
    assert [track.covers(stamp) for stamp in (0.9, 1, 2, 2.1)] == [False, True, True, False]
    assert not Track().covers(0)


def test_time_must_advance():
    with pytest.raises(ValueError, match="not after"):
        straight(1, 2).append(2, np.zeros(3))


def test_overwrite_replaces_the_tail():
    track = straight(1, 2, 3, 4)
    track.overwrite(Track())
    assert track.length_m() == 3
    track.overwrite(straight(2, 2.5))
    assert track.stamps.tolist() == [1, 2, 2.5]


def test_rows_from_poses_in_column_order():
    track = Track(np.arange(4.0), np.arange(12.0).reshape(3, 4).T)
    np.testing.assert_array_equal(Track.from_rows(track.to_rows()).poses, track.poses)


@pytest.mark.parametrize("seed", range(5))
def test_one_stamp_many_stamps_and_the_poses_around_them_give_the_same(seed):
    rng = np.random.default_rng(seed)
    track = Track(np.cumsum(rng.uniform(0.01, 1, 60)), rng.uniform(-3, 3, (60, 3)))
    starts = np.sort([*rng.uniform(-1, 35, 4), track.stamps[7]])
    stamps = np.concatenate([starts, starts + 0.3, starts + 0.6])
    np.testing.assert_allclose([track.at(one) for one in stamps], track.at(stamps), atol=1e-12)
    around = track.around(starts, starts + 0.6)
    assert len(around) < 25
    np.testing.assert_allclose(around.at(stamps), track.at(stamps), atol=1e-12)
