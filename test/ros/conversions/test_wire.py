import numpy as np
import pytest

from salient_slam.core.errors import InputError
from salient_slam.core.geometry import se3
from salient_slam.core.geometry.frames import FrameTree, Link
from salient_slam.core.geometry.track import Track
from salient_slam.core.records import KEYPOINT_ROW, Motion, Mount, Observations
from salient_slam.ros.conversions import wire

STAMP = 1_700_000_000.123456


def in_base(observations):
    points = np.column_stack([observations.rows[axis] for axis in "xyz"])
    return se3.apply(observations.mount.base_from_sensor, points)


def test_points_of_a_rectified_view_arrive_at_the_same_place_on_the_robot():
    link = Link(0, "base_link", "camera", (0.1, 0, 1), (-0.5, 0.5, -0.5, 0.5))
    tree = FrameTree()
    tree.add(link, static=True)
    rectified = link.parent_from_child() @ se3.from_quaternion((0, 0, 0), (0, 0.02, 0.01, 1))
    rows = np.ones(3, KEYPOINT_ROW)
    rows["z"] = 1, 3, 6
    sent = Observations("region", STAMP, Mount("camera", rectified), rows)

    cloud = wire.cloud_from_observations(sent, link.parent_from_child())
    received = wire.observations_from_cloud(cloud, "region", tree, "base_link")

    assert received.stamp == STAMP
    np.testing.assert_allclose(in_base(received), in_base(sent), atol=1e-5)


def test_motion_arrives_unchanged():
    sent = Motion(STAMP - 0.2, STAMP, np.array([0.1, 0.2, 0.3]), np.arange(9.0).reshape(3, 3))
    received = wire.motion_from_cloud(wire.cloud_from_motion(sent, "base_link"))
    np.testing.assert_equal(vars(received), vars(sent))


def test_a_track_in_column_order_arrives_unchanged():
    sent = Track(STAMP + np.arange(4), np.arange(12.0).reshape(3, 4).T)
    received = wire.track_from_cloud(wire.cloud_from_track(sent, "map"))
    np.testing.assert_equal((received.stamps, received.poses), (sent.stamps, sent.poses))


@pytest.mark.parametrize(
    ("stamps", "x", "message"), [([1, 2], np.nan, "'x' holds NaN"), ([2, 1], 0, "must increase")]
)
def test_a_track_that_would_spoil_the_map_is_refused(stamps, x, message):
    with pytest.raises(InputError, match=message):
        wire.track_from_cloud(wire.cloud_from_track(Track(stamps, [[x, 0, 0]] * 2), "map"))
