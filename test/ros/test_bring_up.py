"""A robot as launch brings it up: our cameras, a profile, and a base driver with its quirks."""

import math
from dataclasses import replace
from itertools import count

import numpy as np
import pytest
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import OccupancyGrid, Odometry
from rclpy.qos import QoSProfile, ReliabilityPolicy
from sensor_msgs.msg import CameraInfo, CompressedImage, Image, LaserScan, PointCloud2
from support import cameras
from support.ros_system import publish_static

from salient_slam.io.cameras import images
from salient_slam.io.cameras.rectification import Rectifier
from salient_slam.io.sensors.messages import camera_from_info, stamp_of
from salient_slam.ros import names
from salient_slam.ros.conversions import outgoing
from salient_slam.ros.conversions.clouds import cloud_from_rows
from salient_slam.ros.launch import processes
from salient_slam.ros.runtime.inputs import latched


def test_the_cameras_publish_calibrated_images_and_return_after_an_unplug(ros, tmp_path):
    pair = [replace(one, distortion=np.array([-0.3, 0, 0, 0, 0])) for one in cameras.PAIR]
    cameras.write_pair(tmp_path, pair)
    picture = np.random.default_rng(0).integers(0, 256, (48, 128, 3), np.uint8)
    cameras.write_folder(tmp_path / "both", [picture] * 5)
    video = cameras.write_video(tmp_path / "up.avi", cameras.frames())
    (tmp_path / "robot.yaml").write_text(
        "/**:\n  ros__parameters:\n    image_transport: raw\n"
        "    stereo_camera: {source: both, calibration: left.yaml, loop: true}\n"
        "    ceiling_camera: {source: up.avi, calibration: left.yaml, loop: true, rate_hz: 10}\n"
    )
    lefts, rights = (ros.record(Image, topic) for topic in (names.LEFT_IMAGE, names.RIGHT_IMAGE))
    infos = ros.record(CameraInfo, names.RIGHT_INFO)
    ceilings = ros.record(CompressedImage, f"{names.CEILING_IMAGE}/compressed")
    ceiling_infos = ros.record(CameraInfo, names.CEILING_INFO)
    only = "stereo_camera,ceiling_camera"
    ros.start(processes.ROBOT_NODES, params_file=str(tmp_path / "robot.yaml"), only=only)

    def shared_stamps():
        return set.intersection(*(set(map(stamp_of, one)) for one in (lefts, rights, infos)))

    ros.wait(lambda: len(shared_stamps()) > 2 and ceilings and ceiling_infos, "images")
    assert 0 < ros.node.get_clock().now().nanoseconds / 1e9 - stamp_of(lefts[-1]) < 60
    assert lefts[0].header.frame_id == rights[0].header.frame_id == "stereo_optical"
    np.testing.assert_array_equal(images.decode(rights[0]), Rectifier(pair[1])(picture[:, 64:]))
    np.testing.assert_array_equal(camera_from_info(infos[0]).projection, pair[1].projection)
    assert images.decode(ceilings[0]).shape == (48, 64, 3)
    assert (ceiling_infos[0].header.frame_id, ceiling_infos[0].d[0]) == ("ceiling_optical", -0.3)

    video.rename(tmp_path / "unplugged")
    ros.wait_to_hear("ceiling_camera", "up.avi does not exist")
    returned_at = ros.node.get_clock().now().nanoseconds / 1e9
    (tmp_path / "unplugged").rename(video)
    ros.wait(lambda: stamp_of(ceilings[-1]) > returned_at, "the camera to return")
    ros.wait_to_hear("ceiling_camera", "OK")
    ros.interrupt()


def test_large_raw_images_reach_a_best_effort_reader(ros, tmp_path):
    cameras.write_pair(tmp_path, [replace(one, width=1280, height=720) for one in cameras.PAIR])
    cameras.write_folder(tmp_path / "up", [np.zeros((720, 1280, 3), np.uint8)] * 2)
    file = tmp_path / "robot.yaml"
    file.write_text(
        "/**:\n  ros__parameters:\n"
        "    ceiling_camera: {source: up, calibration: left.yaml, loop: true, rate_hz: 5}\n"
    )
    best_effort = QoSProfile(depth=30, reliability=ReliabilityPolicy.BEST_EFFORT)
    pictures = ros.record(Image, names.CEILING_IMAGE, best_effort)
    infos = ros.record(CameraInfo, names.CEILING_INFO)
    ros.start(processes.ROBOT_NODES, params_file=str(file), only="ceiling_camera")

    def lost():
        return set(map(stamp_of, infos[-21:-1])) - set(map(stamp_of, pictures))

    ros.wait(lambda: len(infos) > 20 and not lost(), "twenty images with none lost")
    assert (pictures[0].width, pictures[0].height) == (1280, 720)
    ros.interrupt()


def test_a_powerbot_under_p2os_maps_without_tf_and_the_users_file_wins(ros, tmp_path):
    file = tmp_path / "robot.yaml"
    file.write_text("/**: {ros__parameters: {frames: {mounts: {laser: {y: 1}}}}}")
    poses = ros.record(PoseWithCovarianceStamped, names.POSE)
    maps = ros.record(OccupancyGrid, names.MAP, latched())
    given = {"robot": "powerbot", "odom_topic": "pose", "params_file": str(file)}
    ros.start(processes.ROBOT_NODES, only="ekf_slam,grid_mapper", **given)
    wheels, laser = ros.publisher(Odometry, "pose"), ros.publisher(LaserScan, names.SCAN)
    ticks = count(1000)

    def send():
        stamp = next(ticks) / 5
        odometry = Odometry(header=outgoing.header(stamp, "/odom"), child_frame_id="/base_link")
        odometry.pose.covariance[35] = 1000.0
        wheels.publish(odometry)
        # A post 2 m to the laser's left, which is the robot's right.
        angles = {"angle_min": math.pi / 2 - 0.02, "angle_increment": 0.01}
        header, ranges = outgoing.header(stamp, "/laser"), [2.0] * 5 + [-1.0] * 30
        laser.publish(LaserScan(header=header, range_max=8.0, ranges=ranges, **angles))

    ros.wait(lambda: poses and maps and 100 in maps[-1].data, "a post in the map", send)
    info = maps[-1].info
    cells = np.argwhere(np.reshape(maps[-1].data, (info.height, -1)) == 100)[:, ::-1]
    origin = info.origin.position.x, info.origin.position.y
    for post in origin + (cells + 0.5) * info.resolution:
        assert tuple(post) == pytest.approx((0.251, -1), abs=0.08)
    assert poses[-1].pose.covariance[35] < 0.1
    ros.interrupt()


def test_a_lidar_that_tf_does_not_place_and_a_second_laser_both_draw_the_map(ros):
    maps = ros.record(OccupancyGrid, names.MAP, latched())
    ros.start(processes.ROBOT_NODES, only="ekf_slam,grid_mapper")
    wheels, lidar = ros.publisher(Odometry, names.ODOM), ros.publisher(PointCloud2, names.SCAN)
    laser, ticks = ros.publisher(LaserScan, names.SECOND_SCAN), count(1000)
    publish_static(ros, "base_link", "rear", np.diag([-1.0, -1, 1, 1]))
    post = np.array([(2, y / 100, 0) for y in range(5)], [(axis, "f4") for axis in "xyz"])

    def send():
        stamp = next(ticks) / 5
        wheels.publish(Odometry(header=outgoing.header(stamp, "odom"), child_frame_id="base_link"))
        lidar.publish(cloud_from_rows(outgoing.header(stamp, "lidar"), post))
        header = outgoing.header(stamp, "rear")
        laser.publish(
            LaserScan(header=header, range_max=8.0, ranges=[1.0] * 5, angle_increment=0.01)
        )

    def posts_m():
        info = maps[-1].info
        columns = np.flatnonzero(np.equal(maps[-1].data, 100)) % info.width
        return set(np.rint(info.origin.position.x + columns * info.resolution))

    ros.wait(lambda: maps and posts_m() == {-1, 2}, "both posts in the map", send)
    ros.wait_to_hear("grid_mapper", "mount of the laser 'lidar'", send)
    ros.interrupt()
