"""Small hand-made ROS messages and bags, independent of the product's own bag writer."""

import math

import cv2
import numpy as np
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from salient_slam.core.geometry import se3

EPOCH = 1_700_000_000
WIDTH, HEIGHT, FOCAL, BASELINE = 64, 48, 50.0, 0.1
LEVEL = (0.0, 0.0, 0.0, 1.0)
"""As an optical frame, this looks straight up."""
FORWARD = tuple(se3.quaternion(se3.BODY_FROM_OPTICAL))
PICTURE = np.random.default_rng(0).integers(0, 256, (HEIGHT, WIDTH), np.uint8)


class Messages:
    """Builds rosbags messages. Times are seconds after EPOCH."""

    def __init__(self, ros1):
        self.ros1 = ros1
        self.store = get_typestore(Stores.ROS1_NOETIC if ros1 else Stores.ROS2_HUMBLE)
        if "tf2_msgs/msg/TFMessage" not in self.store.types:
            definition = "geometry_msgs/TransformStamped[] transforms"
            self.store.register(get_types_from_msg(definition, "tf2_msgs/msg/TFMessage"))

    def make(self, name, *values):
        return self.store.types[name.replace("/", "/msg/")](*values)

    def header(self, time, frame):
        sec, nanosec = divmod(round(time * 1e9), 10**9)
        stamp = self.make("builtin_interfaces/Time", EPOCH + sec, nanosec)
        return self.make("std_msgs/Header", *([0] if self.ros1 else []), stamp, frame)

    def tf(self, time, *links):
        """Each link is (parent, child, translation, quaternion)."""
        transforms = [
            self.make(
                "geometry_msgs/TransformStamped",
                self.header(time, parent),
                child,
                self.make(
                    "geometry_msgs/Transform",
                    self.make("geometry_msgs/Vector3", *translation),
                    self.make("geometry_msgs/Quaternion", *quaternion),
                ),
            )
            for parent, child, translation, quaternion in links
        ]
        return self.make("tf2_msgs/TFMessage", transforms)

    def odometry(self, time, x=0.0, yaw=0.0, frame="odom", child="base_link"):
        pose = self.make(
            "geometry_msgs/Pose",
            self.make("geometry_msgs/Point", x, 0.0, 0.0),
            self.make("geometry_msgs/Quaternion", 0.0, 0.0, math.sin(yaw / 2), math.cos(yaw / 2)),
        )
        still = self.make("geometry_msgs/Vector3", 0.0, 0.0, 0.0)
        twist = self.make("geometry_msgs/Twist", still, still)
        return self.make(
            "nav_msgs/Odometry",
            self.header(time, frame),
            child,
            self.make("geometry_msgs/PoseWithCovariance", pose, np.zeros(36)),
            self.make("geometry_msgs/TwistWithCovariance", twist, np.zeros(36)),
        )

    def scan(self, time, frame="laser"):
        ranges, none = np.full(21, 2.0, np.float32), np.empty(0, np.float32)
        numbers = (-1.0, 1.0, 0.1, 0.0, 0.1, 0.1, 10.0)
        return self.make("sensor_msgs/LaserScan", self.header(time, frame), *numbers, ranges, none)

    def imu(self, time, frame="imu_link", rates=(0, 0, 0.1), force=(0, 0, 9.8), marks=(0, 0)):
        """`marks` are the first elements of the covariances of the rates and the force."""
        rates, force = (self.make("geometry_msgs/Vector3", *np.float64(v)) for v in (rates, force))
        first, second, absent = (np.append(mark, np.zeros(8)) for mark in (*marks, -1))
        head = self.header(time, frame), self.make("geometry_msgs/Quaternion", *LEVEL), absent
        return self.make("sensor_msgs/Imu", *head, rates, first, force, second)

    def image(self, time, frame="camera", pixels=PICTURE):
        height, width = pixels.shape
        layout = (height, width, "mono8", 0, width)
        return self.make("sensor_msgs/Image", self.header(time, frame), *layout, pixels.ravel())

    def png(self, time, frame="camera", pixels=PICTURE):
        data = cv2.imencode(".png", pixels)[1].ravel()
        return self.make("sensor_msgs/CompressedImage", self.header(time, frame), "png", data)

    def info(self, time, frame="camera", baseline=0.0, focal=FOCAL, k1=0.0, width=WIDTH):
        matrix = np.array([[focal, 0, 31.5], [0, focal, 23.5], [0, 0, 1]])
        projection = np.column_stack([matrix, [-focal * baseline, 0, 0]])
        return self.make(
            "sensor_msgs/CameraInfo",
            self.header(time, frame),
            *(HEIGHT, width, "plumb_bob", np.array([k1, 0, 0, 0, 0.0])),
            *(matrix.ravel(), np.eye(3).ravel(), projection.ravel(), 0, 0),
            self.make("sensor_msgs/RegionOfInterest", 0, 0, 0, 0, False),
        )


ROS1, ROS2 = Messages(ros1=True), Messages(ros1=False)
MOUNTS = (
    ("base_link", "laser", (0.2, 0.0, 0.3), LEVEL),
    ("base_link", "camera", (0.1, 0.0, 0.5), FORWARD),
    ("base_link", "skyward", (0.0, 0.0, 0.6), LEVEL),
)
TIMES = [tick / 10 for tick in range(20)]


def stream(build, times=TIMES):
    return [(time, build(time)) for time in times]


def rover(m=ROS2):
    """{topic: [(time, message)]} of two seconds at 0.5 m/s, with wheels and a laser."""
    return {
        "/tf_static": [(0.0, m.tf(0.0, *MOUNTS))],
        "/odom": stream(lambda time: m.odometry(time, x=time / 2)),
        "/scan": stream(m.scan),
    }


def stereo(m=ROS2, left="/stereo/left", right="/stereo/right", image="image_rect", **right_info):
    right_info = {"baseline": BASELINE, **right_info}
    return {
        f"{left}/{image}": stream(m.image),
        f"{left}/camera_info": stream(m.info),
        f"{right}/{image}": stream(m.image),
        f"{right}/camera_info": stream(lambda time: m.info(time, **right_info)),
    }


def write(path, topics, storage="mcap", compression=None):
    """Write a bag; `storage` is mcap, sqlite3 or ros1. A message given as bytes goes in as is."""
    if storage == "ros1":
        store, writer = ROS1.store, rosbag1.Writer(path)
        serialise = store.serialize_ros1
    else:
        plugin = rosbag2.StoragePlugin[storage.upper()]
        store, writer = ROS2.store, rosbag2.Writer(path, version=8, storage_plugin=plugin)
        serialise = store.serialize_cdr
        if compression:
            mode = rosbag2.CompressionMode[compression.upper()]
            writer.set_compression(mode, rosbag2.CompressionFormat.ZSTD)
    with writer:
        connections = {
            topic: writer.add_connection(topic, entries[0][1].__msgtype__, typestore=store)
            for topic, entries in topics.items()
        }
        timed = [(time, topic, message) for topic in topics for time, message in topics[topic]]
        for time, topic, message in sorted(timed, key=lambda entry: entry[0]):
            connection = connections[topic]
            data = message if isinstance(message, bytes) else serialise(message, connection.msgtype)
            writer.write(connection, EPOCH * 10**9 + round(time * 1e9), data)
    return path
