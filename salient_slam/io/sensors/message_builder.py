"""Sensor records as the ROS messages that a robot's drivers would have sent."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any

import cv2
import numpy as np

from salient_slam.core.arrays import Array, Image, Transform
from salient_slam.core.geometry import se2, se3
from salient_slam.core.geometry.camera import Camera
from salient_slam.core.records import (
    ForwardFrame,
    Imu,
    Mount,
    Odometry,
    Scan,
    SensorRecord,
    StereoFrame,
)
from salient_slam.io.cameras.depth_images import encode_depth
from salient_slam.io.sensors.imu import ABSENT
from salient_slam.settings import FrameSettings

JPEG_QUALITY = 90


class MessageBuilder:
    """Builds messages through `make(type_name, **fields)`, so it serves rosbags and rclpy alike.

    `make` gets every field of the type, with numeric sequences as NumPy arrays.
    """

    def __init__(self, make: Callable[..., Any], frames: FrameSettings) -> None:
        self._make = make
        self._frames = frames
        self._last_odometry: Odometry | None = None

    def messages(self, record: SensorRecord) -> Iterator[tuple[str, Any]]:
        """(topic, message) pairs. Topics are relative, except /tf; images are JPEG."""
        if isinstance(record, Odometry):
            frames, pose = self._frames, se3.from_planar(record.odom_from_base)
            yield "odom", self._odometry(record)
            yield "/tf", self._tf(record.stamp, frames.odom, [Mount(frames.base, pose)])
            return
        header = self._header(record.stamp, record.mount.frame)
        if isinstance(record, Imu):
            yield "imu", self._imu(header, record)
        elif isinstance(record, Scan):
            yield "scan", self._scan(header, record)
        elif isinstance(record, StereoFrame) and record.depth is not None:
            info = self.camera_info(header, next(_cameras(record)))
            yield from (("rgb/camera_info", info), ("depth/camera_info", info))
            yield "rgb/image_rect_color/compressed", self.jpeg(header, record.left.pixels)
            yield "depth/image_rect/compressedDepth", self._depth(header, record.depth.pixels)
        elif isinstance(record, StereoFrame):
            # Both carry the left frame, as sensor_msgs/CameraInfo asks of a rectified pair.
            images = filter(None, (record.left, record.right))
            for side, camera, image in zip(
                ("left", "right"), _cameras(record), images, strict=True
            ):
                yield f"stereo/{side}/camera_info", self.camera_info(header, camera)
                yield f"stereo/{side}/image_rect_color/compressed", self.jpeg(header, image.pixels)
        else:
            name = "camera" if isinstance(record, ForwardFrame) else "ceiling"
            yield f"{name}/camera_info", self.camera_info(header, record.camera)
            yield f"{name}/image_raw/compressed", self.jpeg(header, record.image.pixels)

    def static_tf(self, stamp: float, mounts: Iterable[Mount]) -> Any:
        """For /tf_static. One message holds all mounts, because only the last one is latched."""
        return self._tf(stamp, self._frames.base, mounts)

    def _header(self, stamp: float, frame: str) -> Any:
        sec, nanosec = divmod(nanoseconds(stamp), 10**9)
        time = self._make("builtin_interfaces/msg/Time", sec=sec, nanosec=nanosec)
        return self._make("std_msgs/msg/Header", stamp=time, frame_id=frame)

    def _geometry(self, name: str, **fields: Any) -> Any:
        return self._make(f"geometry_msgs/msg/{name}", **fields)

    def _xyz(self, name: str, values: Iterable[float]) -> Any:
        return self._geometry(name, **dict(zip("xyzw", map(float, values), strict=False)))

    def _rotation(self, transform: Transform) -> Any:
        return self._xyz("Quaternion", se3.quaternion(transform))

    def _tf(self, stamp: float, parent: str, children: Iterable[Mount]) -> Any:
        transforms = [
            self._geometry(
                "TransformStamped",
                header=self._header(stamp, parent),
                child_frame_id=child.frame,
                transform=self._geometry(
                    "Transform",
                    translation=self._xyz("Vector3", child.base_from_sensor[:3, 3]),
                    rotation=self._rotation(child.base_from_sensor),
                ),
            )
            for child in children
        ]
        return self._make("tf2_msgs/msg/TFMessage", transforms=transforms)

    def _odometry(self, odometry: Odometry) -> Any:
        last, self._last_odometry = self._last_odometry, odometry
        rates: Array = np.zeros(3)
        if last and last.stamp < odometry.stamp:
            step = se2.between(last.odom_from_base, odometry.odom_from_base)
            rates = step / (odometry.stamp - last.stamp)
        transform = se3.from_planar(odometry.odom_from_base)
        pose = self._geometry(
            "Pose",
            position=self._xyz("Point", transform[:3, 3]),
            orientation=self._rotation(transform),
        )
        twist = self._geometry(
            "Twist",
            linear=self._xyz("Vector3", (*rates[:2], 0)),
            angular=self._xyz("Vector3", (0, 0, rates[2])),
        )
        return self._make(
            "nav_msgs/msg/Odometry",
            header=self._header(odometry.stamp, self._frames.odom),
            child_frame_id=self._frames.base,
            pose=self._geometry("PoseWithCovariance", pose=pose, covariance=np.zeros(36)),
            twist=self._geometry("TwistWithCovariance", twist=twist, covariance=np.zeros(36)),
        )

    def _imu(self, header: Any, imu: Imu) -> Any:
        absent, unknown = np.append(ABSENT, np.zeros(8)), np.zeros(9)
        return self._make(
            "sensor_msgs/msg/Imu",
            header=header,
            orientation=self._xyz("Quaternion", (0, 0, 0, 1)),
            orientation_covariance=absent,
            angular_velocity=self._xyz("Vector3", imu.angular_velocity),
            angular_velocity_covariance=unknown,
            linear_acceleration=self._xyz("Vector3", imu.linear_acceleration),
            linear_acceleration_covariance=unknown if imu.linear_acceleration.any() else absent,
        )

    def _scan(self, header: Any, scan: Scan) -> Any:
        return self._make(
            "sensor_msgs/msg/LaserScan",
            header=header,
            angle_min=float(scan.angle_min),
            angle_max=float(scan.angle_min + scan.angle_increment * (len(scan.ranges) - 1)),
            angle_increment=float(scan.angle_increment),
            time_increment=float(scan.time_increment),
            scan_time=0.0,
            range_min=float(scan.range_min),
            range_max=float(scan.range_max),
            ranges=np.asarray(scan.ranges, np.float32),
            intensities=np.empty(0, np.float32),
        )

    def camera_info(self, header: Any, camera: Camera) -> Any:
        whole = {"x_offset": 0, "y_offset": 0, "height": 0, "width": 0, "do_rectify": False}
        return self._make(
            "sensor_msgs/msg/CameraInfo",
            header=header,
            height=camera.height,
            width=camera.width,
            distortion_model=camera.distortion_model,
            d=camera.distortion.astype(float),
            k=camera.matrix.astype(float).ravel(),
            r=camera.rectification.astype(float).ravel(),
            p=camera.projection.astype(float).ravel(),
            binning_x=0,
            binning_y=0,
            roi=self._make("sensor_msgs/msg/RegionOfInterest", **whole),
        )

    def jpeg(self, header: Any, image: Image) -> Any:
        encoding = "bgr8" if image.ndim == 3 else "mono8"
        _, data = cv2.imencode(".jpg", image, [cv2.IMWRITE_JPEG_QUALITY, JPEG_QUALITY])
        return self._make(
            "sensor_msgs/msg/CompressedImage",
            header=header,
            format=f"{encoding}; jpeg compressed {encoding}",
            data=data.ravel(),
        )

    def _depth(self, header: Any, metres: Array) -> Any:
        description, data = encode_depth(metres)
        return self._make(
            "sensor_msgs/msg/CompressedImage", header=header, format=description, data=data
        )


def mount_in_tf(record: SensorRecord) -> Mount | None:
    """The link that the robot's description has for this record's sensor."""
    if isinstance(record, Odometry) or (isinstance(record, Imu) and not record.is_mounted):
        return None
    return record.mount


def nanoseconds(stamp: float) -> int:
    """Whole seconds are split off first: a float cannot hold today's date in nanoseconds."""
    return int(stamp) * 10**9 + round((stamp - int(stamp)) * 1e9)


def _cameras(frame: StereoFrame) -> Iterator[Camera]:
    """The left and the right calibration that give this frame's rig."""
    rig = frame.rig
    for cx, baseline_m in ((rig.cx, 0), (rig.cx - rig.disparity_at_infinity_px, rig.baseline_m)):
        matrix = np.array([[rig.fx, 0, cx], [0, rig.fy, rig.cy], [0, 0, 1]])
        projection = np.column_stack([matrix, [-rig.fx * baseline_m, 0, 0]])
        yield Camera(rig.width, rig.height, matrix, np.zeros(5), "plumb_bob", np.eye(3), projection)
