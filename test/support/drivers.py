"""The topics and frames of real drivers, as their sources name them, with made-up messages."""

from dataclasses import replace

import numpy as np
from support import bags
from support.bags import BASELINE, FORWARD, LEVEL, ROS2

TIMES = bags.TIMES[:5]
DOTS = np.full_like(bags.PICTURE, 60)
DOTS[::7, ::7] = 210


def stream(build, *arguments, **options):
    return bags.stream(lambda time: build(time, *arguments, **options), TIMES)


def depth_image(time, frame, encoding="16UC1"):
    pixels = np.full(bags.PICTURE.shape, 2, "<u2" if encoding == "16UC1" else "<f4")
    image, data = ROS2.image(time, frame), pixels.view(np.uint8).ravel()
    return replace(image, encoding=encoding, step=pixels.strides[0], data=data)


def camera(topic, frame, build=ROS2.image, baseline=0.0, **options):
    info = f"{topic.rpartition('/')[0]}/camera_info"
    return {topic: stream(build, frame, **options), info: stream(ROS2.info, frame, baseline)}


def links(parent, cameras=(), others=()):
    mounts = [(parent, frame, (0.1, 0.0, 0.3), FORWARD) for frame in cameras]
    mounts += [(parent, frame, (0.0, 0.0, 0.2), LEVEL) for frame in others]
    return {"/tf_static": [(0.0, ROS2.tf(0.0, *mounts))]}


def realsense(infrared=None):
    """With `infrared` pixels, also the pair, aligned depth and the IMU, which are off at first."""
    root, frame = "/camera/camera", "camera_{}_optical_frame".format
    topics = links("base_link", map(frame, ("color", "depth", "infra1", "infra2", "gyro", "accel")))
    topics |= camera(f"{root}/color/image_raw", frame("color"))
    topics |= camera(f"{root}/depth/image_rect_raw", frame("depth"), depth_image)
    if infrared is not None:
        topics |= camera(f"{root}/aligned_depth_to_color/image_raw", frame("color"), depth_image)
        for name, baseline in (("infra1", 0.0), ("infra2", BASELINE)):
            topic = f"{root}/{name}/image_rect_raw"
            topics |= camera(topic, frame(name), baseline=baseline, pixels=infrared)
        topics |= {f"{root}/{n}/sample": stream(ROS2.imu, frame(n)) for n in ("gyro", "accel")}
    return topics


def zed(forms, sides):
    """Alone on its TF tree. `forms` are the names of a side's images."""
    root, frame = "/zed/zed_node", "zed_{}_camera_optical_frame".format
    topics = links("zed_camera_link", [frame("left"), frame("right")], ["zed_imu_link"])
    topics |= camera(f"{root}/depth/depth_registered", frame("left"), depth_image, encoding="32FC1")
    for side in sides:
        for form in forms:
            where = frame("right" if side == "right" else "left")
            topics |= camera(f"{root}/{side}{form}", where, baseline=BASELINE * (side == "right"))
    return topics | {
        f"{root}/confidence/confidence_map": stream(depth_image, frame("left"), "32FC1"),
        f"{root}/roi_mask/image": stream(ROS2.image, frame("left")),
        f"{root}/odom": stream(ROS2.odometry, child="zed_camera_link"),
        f"{root}/imu/data": stream(ROS2.imu, "zed_imu_link"),
    }


ZED_4 = ("/image_rect_color", "_gray/image_rect_gray", "_raw/image_raw_color")
ZED_5_1 = ("/color/rect/image", "/color/raw/image", "/gray/rect/image")


def oak_d():
    frame = "oak_rgb_camera_optical_frame"
    topics = links("base_link", [frame], ["oak_imu_frame"])
    for name in ("image_raw", "image_rect", "preview/image_raw"):
        topics |= camera(f"/oak/rgb/{name}", frame)
    topics |= camera("/oak/stereo/image_raw", frame, depth_image)
    return topics | {"/oak/imu/data": stream(ROS2.imu, "oak_imu_frame")}


def orbbec(*infrared):
    frame = "camera_{}_optical_frame".format
    topics = links("base_link", map(frame, ("color", "depth", "accel_gyro", *infrared)))
    topics |= camera("/camera/color/image_raw", frame("color"))
    topics |= camera("/camera/depth/image_raw", frame("depth"), depth_image)
    for name in infrared:
        baseline = BASELINE * (name == "right_ir")
        topics |= camera(f"/camera/{name}/image_raw", frame(name), baseline=baseline, pixels=DOTS)
    return topics | {"/camera/gyro_accel/sample": stream(ROS2.imu, frame("accel_gyro"))}


def turtlebot3(prefix=""):
    base, footprint = f"{prefix}base_link", f"{prefix}base_footprint"
    topics = links(base, others=[f"{prefix}base_scan", f"{prefix}imu_link"])
    topics["/tf_static"] += links(footprint, others=[base])["/tf_static"]
    return topics | {
        f"/{prefix}odom": stream(ROS2.odometry, frame=f"{prefix}odom", child=footprint),
        f"/{prefix}scan": stream(ROS2.scan, f"{prefix}base_scan"),
        f"/{prefix}imu": stream(ROS2.imu, f"{prefix}imu_link"),
    }


def turtlebot4():
    frame = "oakd_rgb_camera_optical_frame"
    return (
        links("base_link", [frame], ["rplidar_link", "imu_link"])
        | camera("/oakd/rgb/preview/image_raw", frame)
        | {"/odom": stream(ROS2.odometry), "/imu": stream(ROS2.imu)}
        | {"/scan": stream(ROS2.scan, "rplidar_link")}
    )


def rosaria2():
    """It sends the laser's link on /tf, upright, since it reverses a flipped laser's beams."""
    return {
        "/odom": stream(ROS2.odometry),
        "/lms2xx_1_laserscan": stream(ROS2.scan, "laser_frame"),
        "/tf": stream(ROS2.tf, ("base_link", "laser_frame", (0.251, 0.0, 0.0), LEVEL)),
    }
