"""A badly set-up robot, as /diagnostics and the doctor see it; and one that is merely unusual."""

import itertools
import subprocess
import sys
import time

import numpy as np
import pytest
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import OccupancyGrid
from rclpy.qos import qos_profile_sensor_data
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import CameraInfo, Image, LaserScan
from support.ros_system import planar
from support.wall_pair import HEIGHT, LEFT, RIGHT, WIDTH
from tf2_msgs.msg import TFMessage

from salient_slam.core.geometry import se3
from salient_slam.core.geometry.camera import Camera
from salient_slam.io.sensors.messages import stamp_of
from salient_slam.ros import names
from salient_slam.ros.conversions import outgoing
from salient_slam.ros.launch import processes
from salient_slam.ros.runtime import compat
from salient_slam.ros.runtime.inputs import latched


def start_doctor(ros, install, *options):
    return subprocess.Popen(
        [sys.executable, "-m", "salient_slam", "doctor", *options],
        env=install.environment | processes.ENVIRONMENT | {"ROS_DOMAIN_ID": str(ros.domain)},
        stdout=subprocess.PIPE,
        text=True,
    )


def verdict(ros, doctor, repeat):
    with doctor:
        try:
            ros.wait(lambda: doctor.poll() is not None, "the doctor", repeat)
        finally:
            doctor.terminate()
        return doctor.returncode, doctor.stdout.read()


def test_the_doctor_and_the_diagnostics_name_the_same_faults(ros, install):
    def publisher(message_type, topic, qos=50):
        """The nodes run in /a. In /b the doctor finds none, and reads the sensors itself."""
        both = [ros.node.create_publisher(message_type, f"{ns}/{topic}", qos) for ns in "ab"]
        return lambda message: [one.publish(message) for one in both]

    cameras = [publisher(Image, topic) for topic in (names.LEFT_IMAGE, names.RIGHT_IMAGE)]
    for topic, baseline_m in ((names.LEFT_INFO, 0), (names.RIGHT_INFO, 0.1)):
        projection = Camera.pinhole(WIDTH, HEIGHT, 150, baseline_m).projection.ravel()
        publisher(CameraInfo, topic, latched())(
            CameraInfo(width=WIDTH, height=HEIGHT, p=projection)
        )
    mount = outgoing.transform(0, "base_link", "eye", se3.BODY_FROM_OPTICAL)
    rival = outgoing.transform(0, "map", "odom", np.eye(4))
    publisher(TFMessage, "tf_static", latched())(TFMessage(transforms=[mount, rival]))
    publisher(TFMessage, "tf_static")
    publisher(LaserScan, "base_scan")
    publisher(Image, names.CEILING_DEBUG_IMAGE)
    publisher(OccupancyGrid, names.MAP, latched())
    ticks, start = itertools.count(), time.time()

    def send():
        """Swapped, an hour slow, and with a third of the right frames lost."""
        for tick in itertools.islice(ticks, 3):
            header = outgoing.header(start - 3600 + tick / 10, "eye")
            for camera, pixels in zip(cameras, (RIGHT, LEFT), strict=True):
                if tick % 3 or camera is cameras[0]:
                    camera(compat.image_message(header, pixels))

    ros.start(["saliency", "grid_mapper"], namespace="a")
    ros.node.create_subscription(Clock, names.CLOCK, lambda _: None, qos_profile_sensor_data)
    status, text = verdict(ros, start_doctor(ros, install, "--namespace", "b"), send)
    assert status == 1
    assert "use_sim_time is set but no time comes on /clock" in text
    for node, words in (
        ("saliency", "left and right are swapped"),
        ("saliency", "left/image_rect_color: clocks disagree: its stamps are 3"),
        ("saliency", "of its frames are dropped"),
        ("saliency", "tf_static: QoS mismatch: probe offers volatile"),
        ("grid_mapper", "/scan: nothing publishes it. Start its source, or remap the topic"),
        ("grid_mapper", "Similar topics: /"),
        ("grid_mapper", "/map: probe publishes a map there too"),
    ):
        assert words in text
        ros.wait_to_hear(node, words, send)
    assert "Similar topics: /b/base_scan" in text
    assert "another node (one of probe) publishes map -> odom" in text
    assert "ceiling" not in text


def test_odometry_only_in_tf_of_a_robot_with_only_a_base_footprint(ros, install, tmp_path):
    """Its parameter file was saved on Windows, too."""
    settings = "/**:\r\n  ros__parameters:\r\n    filter.max_delay_s: 2\r\n    frames.map: plan\r\n"
    (tmp_path / "windows.yaml").write_bytes(settings.encode("utf-16"))
    ros.start(["ekf_slam"], params_file="windows.yaml")
    poses = ros.record(PoseWithCovarianceStamped, names.POSE)
    tf, start = ros.publisher(TFMessage, names.TF), time.time()

    def pose_at(stamp):
        return np.array([0.02, 0.01, 0.02]) * (stamp - start)

    def send():
        now = time.time()
        link = outgoing.transform(now, "odom", "base_footprint", se3.from_planar(pose_at(now)))
        tf.publish(TFMessage(transforms=[link]))

    status, text = verdict(ros, start_doctor(ros, install), send)
    ros.wait(lambda: len(poses) > 5, "poses", send)
    assert poses[-1].header.frame_id == "plan"
    for pose in poses:
        assert planar(pose.pose.pose) == pytest.approx(pose_at(stamp_of(pose)), abs=1e-3)
    assert "/odom" not in ros.log("ekf_slam")
    assert status == 0 and "ekf_slam reports no fault" in text, text

    def send_as_amcl():
        send()
        link = outgoing.transform(time.time(), "plan", "odom", np.eye(4))
        tf.publish(TFMessage(transforms=[link]))

    ros.wait_to_hear("ekf_slam", "another node (one of probe) publishes plan -> odom", send_as_amcl)
