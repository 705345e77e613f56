"""The fields of standard ROS messages, read alike from rosbags (ROS 1 or 2) and from rclpy."""

from dataclasses import replace
from typing import Any

import numpy as np

from salient_slam.core.arrays import Array
from salient_slam.core.geometry.camera import Camera
from salient_slam.core.geometry.frames import Link, frame_name
from salient_slam.core.observations.laser import LaserTiming
from salient_slam.core.records import Mount, Scan

LONGEST_SWEEP_S = 1.0
"""A longer sweep is a driver's wrong `time_increment`."""


def stamp_of(message: Any) -> float:
    """The header stamp in seconds."""
    stamp = message.header.stamp
    return float(stamp.sec + stamp.nanosec / 1e9)


def frame_of(message: Any) -> str:
    """The header frame, without a leading slash."""
    return frame_name(message.header.frame_id)


def links_from_tf(message: Any) -> list[Link]:
    """From tf2_msgs/TFMessage."""
    return [
        _link(stamped, stamped.transform.translation, stamped.transform.rotation)
        for stamped in message.transforms
    ]


def link_from_odometry(message: Any) -> Link:
    """From nav_msgs/Odometry. Its covariance is left: drivers send zero or nonsense."""
    return _link(message, message.pose.pose.position, message.pose.pose.orientation)


def camera_from_info(message: Any) -> Camera:
    """From sensor_msgs/CameraInfo: the calibration at full resolution."""
    rectification = _calibration_array(message, "r").reshape(3, 3)
    return Camera(
        int(message.width),
        int(message.height),
        _calibration_array(message, "k").reshape(3, 3),
        _calibration_array(message, "d"),
        message.distortion_model,
        # Drivers that rectify on the device often leave R zero.
        rectification if rectification.any() else np.eye(3),
        _calibration_array(message, "p").reshape(3, 4),
    )


def reduced_camera(message: Any) -> Camera | None:
    """From sensor_msgs/CameraInfo: the calibration after its ROI and binning, if it has either."""
    roi, bins = message.roi, np.maximum([message.binning_x, message.binning_y], 1)
    size = np.array([roi.width or message.width, roi.height or message.height]) // bins
    if (*size,) == (message.width, message.height):
        return None
    # A pixel's coordinates are those of its centre.
    reduced_from_full = np.diag([*1 / bins, 1.0])
    reduced_from_full[:2, 2] = (0.5 - np.array([roi.x_offset, roi.y_offset])) / bins - 0.5
    full = camera_from_info(message)
    return replace(
        full,
        width=int(size[0]),
        height=int(size[1]),
        matrix=reduced_from_full @ full.matrix,
        projection=reduced_from_full @ full.projection,
    )


def scan_from_message(message: Any, mount: Mount) -> Scan:
    """From sensor_msgs/LaserScan, with the beams in the order they were measured."""
    scan = Scan(
        stamp_of(message),
        mount,
        np.array(message.ranges, np.float32),
        float(message.angle_min),
        float(message.angle_increment),
        float(message.range_min),
        float(message.range_max),
        float(message.time_increment),
    )
    # The stamp is that of the first range listed, which a negative increment makes the latest.
    sweep_s = scan.time_increment * (len(scan.ranges) - 1)
    if not -LONGEST_SWEEP_S < sweep_s < 0:
        return scan
    return replace(LaserTiming(sweep_s, True).apply(scan), time_increment=-scan.time_increment)


def _link(stamped: Any, position: Any, rotation: Any) -> Link:
    return Link(
        stamp_of(stamped),
        frame_of(stamped),
        frame_name(stamped.child_frame_id),
        (position.x, position.y, position.z),
        (rotation.x, rotation.y, rotation.z, rotation.w),
    )


def _calibration_array(message: Any, name: str) -> Array:
    """ROS 1 spells these fields in capitals."""
    return np.array(getattr(message, name if hasattr(message, name) else name.upper()), float)
