"""The role of a topic: which sensor's data or calibration it carries."""

from enum import Enum


class Role(Enum):
    TF = "tf"
    TF_STATIC = "tf_static"
    ODOMETRY = "odometry"
    IMU = "imu"
    ACCELEROMETER = "accelerometer"
    SCAN = "scan"
    LEFT_IMAGE = "left_image"
    LEFT_INFO = "left_info"
    RIGHT_IMAGE = "right_image"
    RIGHT_INFO = "right_info"
    CEILING_IMAGE = "ceiling_image"
    CEILING_INFO = "ceiling_info"
    FORWARD_IMAGE = "forward_image"
    FORWARD_INFO = "forward_info"
    DEPTH_IMAGE = "depth_image"
    DEPTH_INFO = "depth_info"
    COLOUR_IMAGE = "colour_image"
    COLOUR_INFO = "colour_info"

    @property
    def info(self) -> "Role | None":
        """For images, the role of their CameraInfo."""
        return Role(self.value.replace("_image", "_info")) if "_image" in self.value else None
