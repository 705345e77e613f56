"""The launch arguments that name sensor topics, and their remapping rules. This needs no ROS."""

import re
from collections.abc import Mapping

from salient_slam.core.errors import SettingsError
from salient_slam.ros import names

MOTION_TOPICS = {"odom_topic": names.ODOM, "imu_topic": names.IMU}
LASER_TOPICS = {"scan_topic": names.SCAN, "scan2_topic": names.SECOND_SCAN}
CAMERAS = {
    "left": (names.LEFT_IMAGE, names.LEFT_INFO),
    "right": (names.RIGHT_IMAGE, names.RIGHT_INFO),
    "depth": (names.DEPTH_IMAGE, names.DEPTH_INFO),
    "colour": (names.COLOUR_IMAGE, names.COLOUR_INFO),
    "ceiling": (names.CEILING_IMAGE, names.CEILING_INFO),
    "forward": (names.FORWARD_IMAGE, names.FORWARD_INFO),
    "ptz": (names.PTZ_IMAGE, names.PTZ_INFO),
}
CAMERA_TOPICS = {
    f"{camera}_{kind}_topic": topic
    for camera, pair in CAMERAS.items()
    for kind, topic in zip(("image", "info"), pair, strict=True)
}
"""Named after the roles of `salient-slam run --topic`."""
TOPICS = MOTION_TOPICS | LASER_TOPICS | CAMERA_TOPICS
"""Our name for the topic that each argument replaces."""

_NAME = re.compile(r"(~/|/)?[A-Za-z_]\w*(/[A-Za-z_]\w*)*", re.ASCII)


def check_name(argument: str, text: str) -> None:
    if not _NAME.fullmatch(text):
        raise SettingsError(
            f"{argument}:={text} is no ROS name: use letters, digits, _ and /, and begin no part "
            "with a digit"
        )


def named(given: Mapping[str, str]) -> dict[str, str]:
    """The robot's topic for each of ours that an argument names."""
    return {ours: given[argument] for argument, ours in TOPICS.items() if given.get(argument)}


def _with_camera_infos(rules: Mapping[str, str]) -> dict[str, str]:
    """Adds the `camera_info` beside each image, where image_transport puts it."""
    infos = {}
    for image, info in CAMERAS.values():
        if image in rules:
            raw = rules[image].removesuffix(f"/{names.transport(image)}")
            folder, slash, _ = raw.rpartition("/")
            infos[info] = f"{folder}{slash}camera_info"
    return infos | dict(rules)


def remaps(given: Mapping[str, str], found: Mapping[str, str], namespace: str) -> dict[str, str]:
    """The rules for nodes in `namespace`, but none for a topic that they would read anyway."""

    def is_usual(ours: str, theirs: str) -> bool:
        below = [f"/{name}" for name in names.IMU_ALTERNATIVES] if ours == names.IMU else []
        return theirs in [f"{namespace}/{ours.lstrip('/')}{suffix}" for suffix in ("", *below)]

    guessed = _with_camera_infos(named(given)) | dict(found)
    rules = {ours: theirs for ours, theirs in guessed.items() if not is_usual(ours, theirs)}
    rules |= named(given)
    return {ours: theirs for ours, theirs in rules.items() if ours != theirs or ours[0] == "/"}


def into_namespace(given: Mapping[str, str], namespace: str) -> list[str]:
    """The rules by which a bag that was recorded with no namespace reaches nodes in one."""
    rules = _with_camera_infos(named(given))
    topics = [names.TF.lstrip("/"), names.TF_STATIC.lstrip("/")]
    images = {image for image, _ in CAMERAS.values()}
    for ours in TOPICS.values():
        topics.append(topic := rules.get(ours, ours))
        if ours in images:
            topics.append(f"{topic}/{names.transport(ours)}")
        elif ours == names.IMU:
            topics += [f"{topic}/{name}" for name in names.IMU_ALTERNATIVES]
    return [f"/{one}:={namespace}/{one}" for one in topics if not one.startswith(("/", "~"))]
