import math

import cv2
import numpy as np
import pytest
from support.bags import BASELINE, EPOCH, LEVEL, MOUNTS, PICTURE, ROS1, ROS2
from support.geometry import assert_same_pose

from salient_slam.core.errors import InputError
from salient_slam.io.sensors.assembler import HOLD_LIMITS, SensorAssembler
from salient_slam.io.sensors.roles import Role
from salient_slam.settings import FrameSettings


def mounted(m=ROS2, **options):
    assembler = SensorAssembler(FrameSettings(), **options)
    assembler.add(Role.TF_STATIC, m.tf(0, *MOUNTS))
    return assembler


def calibrate(assembler, m=ROS2, **info):
    assembler.add(Role.LEFT_INFO, m.info(0, **info))
    return assembler.add(Role.RIGHT_INFO, m.info(0, **{"baseline": BASELINE, **info}))


def add_pair(assembler, time, skew=0.0, m=ROS2):
    records = assembler.add(Role.LEFT_IMAGE, m.image(time))
    return records + assembler.add(Role.RIGHT_IMAGE, m.png(time + skew, pixels=255 - PICTURE))


@pytest.mark.parametrize("m", [ROS1, ROS2], ids=["ros1", "ros2"])
def test_each_sensor_gives_its_record(m):
    assembler = mounted(m)
    calibrate(assembler, m)
    assembler.add(Role.CEILING_INFO, m.info(0, "skyward", k1=-0.1))

    [odometry] = assembler.add(Role.ODOMETRY, m.odometry(0.5, 2, 1, "/odom", "/base_link"))
    [scan] = assembler.add(Role.SCAN, m.scan(0.5, "/laser"))
    [pair] = add_pair(assembler, 0.5, skew=0.002, m=m)
    [ceiling] = assembler.add(Role.CEILING_IMAGE, m.image(0.5, "skyward"))

    assert {odometry.stamp, scan.stamp, pair.stamp, ceiling.stamp} == {EPOCH + 0.5}
    assert_same_pose(odometry.odom_from_base, (2, 0, 1))
    assert scan.mount.base_from_sensor[:3, 3].tolist() == [0.2, 0, 0.3]
    assert (scan.angle_min, scan.range_max, len(scan.ranges)) == (-1, 10, 21)
    assert pair.rig.baseline_m == pytest.approx(BASELINE)
    np.testing.assert_array_equal(pair.left.pixels, 255 - pair.right.pixels)
    np.testing.assert_array_equal(ceiling.image.pixels, PICTURE)
    assert ceiling.camera.distortion[0] == -0.1
    assert not assembler.waiting_for() and not assembler.dropped


def test_odometry_in_tf_may_have_a_robots_prefix():
    assembler = SensorAssembler(FrameSettings(base="r1/base_link"), odometry_from_tf=True)
    links = [(f"{r}/odom", f"{r}/base_link", (x, 0, 0), LEVEL) for r, x in (("r1", 1), ("r2", 2))]
    [odometry] = assembler.add(Role.TF, ROS2.tf(0, *links))
    assert (odometry.odom_from_base[0], assembler.odometry_frame) == (1, "r1/odom")


def test_scans_wait_for_their_mount_but_not_without_bound():
    assembler = SensorAssembler(FrameSettings())
    limit = HOLD_LIMITS["laser"]
    for time in range(limit + 3):
        assert assembler.add(Role.SCAN, ROS2.scan(time)) == []
    assert "no link from 'base_link' to 'laser'" in assembler.waiting_for()["laser"]
    assert assembler.add(Role.ODOMETRY, ROS2.odometry(0)), "other sensors carry on"

    scans = assembler.add(Role.TF_STATIC, ROS2.tf(0, *MOUNTS))

    assert [scan.stamp - EPOCH for scan in scans] == list(range(3, limit + 3))
    assert assembler.dropped == {"laser": 3}
    assert not assembler.waiting_for()


def test_a_pair_waits_for_usable_calibration():
    assembler = mounted()
    assert add_pair(assembler, 0) == []
    assert "no CameraInfo for the left camera" in assembler.waiting_for()["stereo"]
    assert calibrate(assembler, baseline=0) == []
    assert "baseline is zero" in assembler.waiting_for()["stereo"]
    assert len(calibrate(assembler)) == 1


def test_stamps_that_never_pair_give_their_skew():
    assembler = mounted()
    calibrate(assembler)
    assert not any(add_pair(assembler, tick / 10, skew=0.04) for tick in range(12))
    assert "at least 40 ms" in assembler.waiting_for()["stereo"]


def test_a_silent_side_is_named():
    assembler = mounted()
    for time in range(12):
        assembler.add(Role.LEFT_IMAGE, ROS2.image(time))
    assert "from the right camera" in assembler.waiting_for()["stereo"]


def test_odometry_of_another_frame_is_moved_to_the_base():
    assembler = SensorAssembler(FrameSettings())
    assert assembler.add(Role.ODOMETRY, ROS2.odometry(0, 1, math.pi / 2, child="axle")) == []
    [odometry] = assembler.add(
        Role.TF_STATIC, ROS2.tf(0, ("axle", "base_link", (0.2, 0, 1), LEVEL))
    )
    assert_same_pose(odometry.odom_from_base, (1, 0.2, math.pi / 2))


def test_invalid_odometry_does_not_block_what_follows():
    assembler = mounted()
    assert assembler.add(Role.ODOMETRY, ROS2.odometry(0, x=math.nan)) == []
    assert "not finite" in assembler.waiting_for()["odometry"]
    assert len(assembler.add(Role.ODOMETRY, ROS2.odometry(1))) == 1
    assert assembler.dropped == {"odometry": 1}


def test_odometry_comes_from_tf_only_on_request_and_only_from_the_link_above_the_base():
    links = [("odom", child, (x, 0, 0), LEVEL) for child, x in (("base_link", 1), ("cart", 5))]
    message = ROS2.tf(0, ("map", "odom", (9, 9, 0), LEVEL), *links)
    assert mounted().add(Role.TF, message) == []
    [odometry] = mounted(odometry_from_tf=True).add(Role.TF, message)
    assert_same_pose(odometry.odom_from_base, (1, 0, 0))


def test_a_link_that_the_node_itself_published_is_no_odometry():
    assembler = mounted(odometry_from_tf=True)
    assembler.own_stamps.append(EPOCH + 0.1)
    echo, wheels = (ROS2.tf(t, ("odom", "base_link", (1, 0, 0), LEVEL)) for t in (0.1, 0.2))
    assert [len(assembler.add(Role.TF, message)) for message in (echo, wheels)] == [0, 1]


@pytest.mark.parametrize("base, count", [("base_link", 2), ("chassis", 0)])
def test_base_footprint_stands_in_only_for_the_default_base(base, count):
    assembler = SensorAssembler(FrameSettings(base=base))
    assert assembler.add(Role.ODOMETRY, ROS2.odometry(0, child="base_footprint")) == []
    assembler.stand_in_for_base()
    assert len(assembler.add(Role.ODOMETRY, ROS2.odometry(1, child="base_footprint"))) == count


@pytest.mark.parametrize("raw", [False, True])
def test_only_raw_stereo_is_rectified_and_by_the_latest_calibration(raw):
    assembler = mounted()
    assembler.cameras.raw_stereo = raw
    for time, k1 in enumerate((-0.3, 0.2)):
        calibrate(assembler, k1=k1)
        [pair] = add_pair(assembler, time)
        info = ROS2.info(0, k1=k1)
        expected = cv2.undistort(PICTURE, info.k.reshape(3, 3), info.d) if raw else PICTURE
        np.testing.assert_allclose(
            pair.left.pixels[9:-9, 9:-9], expected[9:-9, 9:-9] + 0.0, atol=12
        )


def test_the_stereo_mount_is_that_of_the_rectified_view():
    assembler = mounted()
    calibrate(assembler)
    [plain] = add_pair(assembler, 0)
    info, rectified_from_camera = ROS2.info(1), cv2.Rodrigues(np.array([0, 0.1, 0]))[0]
    info.r = rectified_from_camera.ravel()
    assembler.add(Role.LEFT_INFO, info)
    [turned] = add_pair(assembler, 1)
    base_from_camera = turned.mount.base_from_sensor[:3, :3] @ rectified_from_camera
    np.testing.assert_allclose(base_from_camera, plain.mount.base_from_sensor[:3, :3], atol=1e-12)


def test_an_image_is_judged_only_when_looked_at():
    assembler = mounted()
    calibrate(assembler, width=128)
    [pair] = add_pair(assembler, 0)
    with pytest.raises(InputError, match="images are 64x48 but their CameraInfo is for 128x48"):
        _ = pair.left.pixels


def test_a_mount_is_assumed_once_tf_has_had_its_time_and_until_tf_has_it():
    assembler = SensorAssembler(FrameSettings())
    assert assembler.add(Role.SCAN, ROS2.scan(0)) == [] and not assembler.warnings()
    assembler.mounts.patience_s = 0
    assert [scan.mount.is_assumed for scan in assembler.add(Role.SCAN, ROS2.scan(1))] == [True] * 2
    assert list(assembler.warnings()) == ["mount of the laser 'laser'"]
    assembler.add(Role.TF_STATIC, ROS2.tf(0, *MOUNTS))
    [scan] = assembler.add(Role.SCAN, ROS2.scan(2))
    assert scan.mount.base_from_sensor[0, 3] == 0.2
    assert not scan.mount.is_assumed and not assembler.warnings()
