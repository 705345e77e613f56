from dataclasses import replace

import numpy as np
import pytest

from salient_slam.core.calibration import SensorCalibration
from salient_slam.core.errors import InputError
from salient_slam.core.geometry import se3
from salient_slam.core.geometry.frames import FrameTree, Link
from salient_slam.core.geometry.track import Track
from salient_slam.core.records import KEYPOINT_ROW, CameraEvidence, Motion, Mount, Observations
from salient_slam.ros.conversions import wire
from salient_slam.ros.conversions.clouds import cloud_from_rows
from salient_slam.ros.conversions.outgoing import header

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
    np.testing.assert_allclose(received.mount.base_from_sensor, rectified, atol=1e-9)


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


RECTIFICATION = se3.from_quaternion((0, 0, 0), (0, 0.02, 0.01, 1))[:3, :3]
MOUNT = Mount("k\xe4mera", se3.from_quaternion((0.1, 0, 1), (1, -1, 1, -1)), RECTIFICATION)


def assert_same_mount(received, sent):
    assert received.frame == sent.frame
    np.testing.assert_allclose(received.base_from_sensor, sent.base_from_sensor, atol=1e-9)
    np.testing.assert_allclose(received.rectification, sent.rectification, atol=1e-9)


def without(cloud, names):
    cloud.fields = [field for field in cloud.fields if field.name not in names]
    return cloud


def test_motion_carries_what_calibration_and_arbitration_need():
    numbers = np.random.default_rng(0).random
    evidence = CameraEvidence(numbers(4), numbers((3, 4)), numbers((4, 4)), numbers(4))
    sent = Motion(STAMP - 0.2, STAMP, numbers(3), np.eye(3), "depth", MOUNT, False, evidence)
    received = wire.motion_from_cloud(wire.cloud_from_motion(sent, "base_link"))
    assert (received.source, received.is_conclusive) == ("depth", False)
    assert_same_mount(received.mount, MOUNT)
    np.testing.assert_equal(vars(received.camera), vars(evidence))


def test_clouds_of_the_first_release_are_accepted():
    layout = [("start", "f8"), ("step", "f8", (3,)), ("covariance", "f8", (3, 3)), ("source", "u1")]
    rows = np.array([(1.0, (1, 2, 3), np.eye(3), 1)], layout)
    motion = wire.motion_from_cloud(cloud_from_rows(header(2.0, "base_link"), rows))
    np.testing.assert_equal(vars(motion), vars(Motion(1, 2, [1, 2, 3], np.eye(3), "laser")))

    sent = Observations("region", STAMP, Mount("base_link", np.eye(4)), np.ones(2, KEYPOINT_ROW))
    cloud = without(wire.cloud_from_observations(sent), ["disparity"])
    rows = wire.observations_from_cloud(cloud, "region", FrameTree(), "base_link").rows
    assert (rows["disparity"] == 0).all()
    assert (rows["descriptor"] == 1).all()
    with pytest.raises(InputError, match="no field 'z'"):
        wire.observations_from_cloud(without(cloud, ["z"]), "region", FrameTree(), "base_link")


def test_the_calibration_arrives_unchanged():
    sent = SensorCalibration("stereo", MOUNT, *np.arange(24.0).reshape(3, 8))
    (received,) = wire.calibration_from_cloud(wire.cloud_from_calibration([sent], 1.0, "base_link"))
    assert_same_mount(received.described, MOUNT)
    np.testing.assert_equal(
        vars(replace(received, described=None)), vars(replace(sent, described=None))
    )


def test_an_assumed_mount_arrives_as_such_without_tf():
    base_from_frame = MOUNT.base_from_sensor.copy()
    base_from_frame[:3, :3] = base_from_frame[:3, :3] @ RECTIFICATION
    mount = replace(MOUNT, is_assumed=True)
    sent = Observations("region", STAMP, mount, np.ones(2, KEYPOINT_ROW))
    cloud = wire.cloud_from_observations(sent, base_from_frame)
    motion = wire.cloud_from_motion(Motion(0, 1, np.zeros(3), np.eye(3), mount=mount), "base_link")
    for received in (
        wire.observations_from_cloud(cloud, "region", FrameTree(), "base_link"),
        wire.motion_from_cloud(motion),
    ):
        assert received.mount.is_assumed
        np.testing.assert_allclose(
            received.mount.base_from_sensor, mount.base_from_sensor, atol=1e-9
        )
