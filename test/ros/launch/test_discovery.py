"""The sensors of real drivers are found, and those of a live graph."""

import json
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest
from nav_msgs.msg import Odometry
from rclpy.qos import qos_profile_sensor_data
from sensor_msgs.msg import Image, LaserScan
from support import bags, drivers
from support.ros_peers import Peers
from tf2_msgs.msg import TFMessage

from salient_slam.core.errors import SettingsError
from salient_slam.core.geometry import se3
from salient_slam.core.geometry.camera import Camera
from salient_slam.io.bag.recording import Message, Sample
from salient_slam.io.sensors.message_builder import MessageBuilder
from salient_slam.ros import names
from salient_slam.ros.conversions import outgoing
from salient_slam.ros.launch.discovery import discover, find_sensors
from salient_slam.ros.runtime import compat, inputs
from salient_slam.settings import FrameSettings

LEFT, RIGHT, FORWARD = names.LEFT_IMAGE, names.RIGHT_IMAGE, names.FORWARD_IMAGE
DEPTH, COLOUR = names.DEPTH_IMAGE, names.COLOUR_IMAGE
REALSENSE, ZED = "/camera/camera/", "/zed/zed_node/"
ZED_MOTION = {"odom": "odom", "imu": "imu/data"}
ORBBEC = {DEPTH: "depth/image_raw", COLOUR: "color/image_raw", "imu": "gyro_accel/sample"}
TURTLEBOT = {"odom": "odom", "scan": "scan", "imu": "imu"}
DRIVERS = {
    "RealSense": (
        drivers.realsense(),
        "depth",
        REALSENSE,
        {DEPTH: "depth/image_rect_raw", COLOUR: "color/image_raw"},
    ),
    "RealSense, all on": (
        drivers.realsense(drivers.DOTS),
        "depth",
        REALSENSE,
        {
            DEPTH: "aligned_depth_to_color/image_raw",
            COLOUR: "color/image_raw",
            "imu": "gyro/sample",
        },
    ),
    "RealSense, projector off": (
        drivers.realsense(bags.PICTURE),
        "stereo,forward",
        REALSENSE,
        {LEFT: "infra1/image_rect_raw", RIGHT: "infra2/image_rect_raw"}
        | {FORWARD: "color/image_raw", "imu": "gyro/sample"},
    ),
    "ZED 4": (
        drivers.zed(drivers.ZED_4, ("rgb", "left", "right")),
        "stereo",
        ZED,
        {LEFT: "left/image_rect_color", RIGHT: "right/image_rect_color"} | ZED_MOTION,
    ),
    "ZED 5.1": (
        drivers.zed(drivers.ZED_5_1[:1], ["rgb"]),
        "depth",
        ZED,
        {DEPTH: "depth/depth_registered", COLOUR: "rgb/color/rect/image"} | ZED_MOTION,
    ),
    "ZED 5.1, raw and grey": (
        drivers.zed(drivers.ZED_5_1, ["rgb"]),
        "depth",
        ZED,
        {DEPTH: "depth/depth_registered", COLOUR: "rgb/color/rect/image"} | ZED_MOTION,
    ),
    "ZED 5.1, all on": (
        drivers.zed(drivers.ZED_5_1, ("rgb", "left", "right")),
        "stereo",
        ZED,
        {LEFT: "left/color/rect/image", RIGHT: "right/color/rect/image"} | ZED_MOTION,
    ),
    "OAK-D": (
        drivers.oak_d(),
        "depth",
        "/oak/",
        {DEPTH: "stereo/image_raw", COLOUR: "rgb/image_rect", "imu": "imu/data"},
    ),
    "Orbbec with one infrared camera": (drivers.orbbec("ir"), "depth", "/camera/", ORBBEC),
    "Orbbec with two": (drivers.orbbec("left_ir", "right_ir"), "depth", "/camera/", ORBBEC),
    "usb_cam": (
        drivers.camera("/image_raw", "default_cam"),
        "forward",
        "/",
        {FORWARD: "image_raw"},
    ),
    "usb_cam's launch file, MJPEG": (
        drivers.camera("/camera1/image_compressed", "camera", bags.ROS2.png),
        "forward",
        "/camera1/",
        {FORWARD: "image_compressed"},
    ),
    "TurtleBot 3": (drivers.turtlebot3(), "laser", "/", TURTLEBOT),
    "TurtleBot 4": (
        drivers.turtlebot4(),
        "laser,forward",
        "/",
        TURTLEBOT | {FORWARD: "oakd/rgb/preview/image_raw"},
    ),
    "rosaria2": (drivers.rosaria2(), "laser", "/", {"odom": "odom", "scan": "lms2xx_1_laserscan"}),
}


def find(topics, named=None):
    types = {topic: entries[0][1].__msgtype__ for topic, entries in topics.items()}
    messages = [Message(topic, *entry) for topic, entries in topics.items() for entry in entries]
    tf = {name: name for name in (names.TF, names.TF_STATIC)}
    return find_sensors(Sample(types, messages), FrameSettings(), named or {}, tf)


def info_beside(images):
    return f"{images.rpartition('/')[0]}/camera_info"


@pytest.mark.parametrize("driver", DRIVERS)
def test_a_drivers_sensors_are_found(driver):
    topics, sensors, root, readings = DRIVERS[driver]
    remaps = {ours: root + theirs for ours, theirs in readings.items()}
    remaps |= {info_beside(ours): info_beside(t) for ours, t in remaps.items() if "image" in ours}
    found = find(topics)
    assert (",".join(found.sensors), found.remaps) == (sensors, remaps)
    assert not [note for note in found.notes if ", but " in note]


def test_a_robot_without_base_link_gets_its_own_base_frame():
    assert find(DRIVERS["ZED 4"][0]).parameters == {"frames.base": "zed_camera_link"}
    topics = drivers.turtlebot3("r2/")
    topics["/tf_static"] += drivers.turtlebot3("r1/")["/tf_static"]
    assert find(topics).parameters == {"frames.base": "r2/base_link"}


def test_a_named_topic_wins_and_brings_its_partner_and_calibration():
    found = find(DRIVERS["ZED 4"][0], {LEFT: f"{ZED}left_raw/image_raw_color", "scan": "/later"})
    assert found.remaps[names.RIGHT_INFO] == f"{ZED}right_raw/camera_info"
    assert found.remaps["scan"] == "/later" and "Heard no scan on /later." in found.notes
    with pytest.raises(SettingsError, match="Name both"):
        find(drivers.camera("/a/image", "a"), {LEFT: "/a/image"})


def test_neither_our_debug_images_nor_an_uncalibrated_webcam_are_sensors():
    topics = drivers.turtlebot4() | drivers.camera(f"/{names.CEILING_DEBUG_IMAGE}", "up")
    topics["/oakd/rgb/preview/camera_info"] = drivers.stream(bags.ROS2.info, focal=0.0)
    found = find(topics)
    assert found.sensors == ["laser"] and "not calibrated" in " ".join(found.notes)


def test_a_live_robot_is_found_in_its_namespace_and_only_there(ros, monkeypatch):
    """Its TF is global, and its camera advertises raw images but sends only compressed ones."""
    monkeypatch.setattr(inputs, "FALL_BACK_S", 0.2)
    builder = MessageBuilder(outgoing.make_message, FrameSettings())
    header, camera = outgoing.header(1, "cam"), Camera.pinhole(bags.WIDTH, bags.HEIGHT, bags.FOCAL)
    link = outgoing.transform(0, "base_link", "cam", se3.BODY_FROM_OPTICAL)
    scan = LaserScan(header=outgoing.header(1, "base_link"), ranges=[1.0], angle_increment=0.1)
    sent = {
        "/r1/wheels": Odometry(header=outgoing.header(1, "odom"), child_frame_id="base_link"),
        "/r1/lms_laserscan": scan,
        "/r2/scan": scan,
        "/r1/usb/image_raw/compressed": builder.jpeg(header, bags.PICTURE),
        "/r1/usb/camera_info": builder.camera_info(header, camera),
        f"/r1/{names.SALIENCY_IMAGE}": compat.image_message(header, bags.PICTURE),
    }
    with Peers(ros.domain) as peers, ThreadPoolExecutor() as pool:
        robot = peers.node("robot")
        publishers = {
            t: robot.create_publisher(type(m), t, qos_profile_sensor_data) for t, m in sent.items()
        }
        robot.create_publisher(Image, "/r1/usb/image_raw", 1)
        robot.create_publisher(TFMessage, "/r1/tf", 1)  # As ekf_slam does, if it started first.
        static = robot.create_publisher(TFMessage, names.TF_STATIC, inputs.latched())
        static.publish(TFMessage(transforms=[link]))
        rules = ["-r", "__ns:=/r1", "-r", "/tf:=tf", "-r", "/tf_static:=tf_static"]
        rules += ["-p", "timeout_s:=180"]
        node = peers.node("discovery", *rules, "-p", "settle_s:=1.5", spin=False)

        def send():
            for topic, publisher in publishers.items():
                publisher.publish(sent[topic])

        peers.wait(lambda: {*sent, names.TF_STATIC} <= inputs.published_topics(node).keys(), send)
        search = pool.submit(discover, node)
        peers.wait(search.done, send)
    assert search.result().sensors == ["laser", "forward"]
    assert search.result().remaps == {
        "odom": "/r1/wheels",
        "scan": "/r1/lms_laserscan",
        FORWARD: "/r1/usb/image_raw",
        names.FORWARD_INFO: "/r1/usb/camera_info",
        names.TF: names.TF,
        names.TF_STATIC: names.TF_STATIC,
    }


def test_the_command_needs_no_rosbags_and_prints_json_even_with_no_robot(ros):
    module = "salient_slam.ros.launch.discovery"
    code = "import runpy, sys; sys.modules['rosbags'] = None; "
    code += f"runpy.run_module('{module}', run_name='__main__')"
    command = [sys.executable, "-c", code, "--ros-args", "-p", "timeout_s:=0.1"]
    printed = subprocess.check_output(command, env=os.environ | {"ROS_DOMAIN_ID": str(ros.domain)})
    assert json.loads(printed).items() >= {"sensors": [], "remaps": {}, "notes": []}.items()
