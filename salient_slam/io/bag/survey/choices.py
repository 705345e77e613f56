"""The topics that a user names for roles, over whatever the survey would choose."""

from collections.abc import Iterable, Mapping, Sequence
from typing import TypeAlias

from salient_slam.core.errors import InputError, SettingsError
from salient_slam.io.bag.recording import TF_TYPE, Recording
from salient_slam.io.diagnostics.stream_checks import similar_topics
from salient_slam.io.sensors.roles import Role

Choices: TypeAlias = Mapping[Role, Sequence[str]]

IMAGE_TYPES = ("sensor_msgs/msg/Image", "sensor_msgs/msg/CompressedImage")
INFO_TYPE, IMU_TYPE = "sensor_msgs/msg/CameraInfo", "sensor_msgs/msg/Imu"
SCAN_TYPE, CLOUD_TYPE = "sensor_msgs/msg/LaserScan", "sensor_msgs/msg/PointCloud2"
ODOMETRY_TYPE = "nav_msgs/msg/Odometry"

_TYPES = {
    Role.TF: (TF_TYPE,),
    Role.TF_STATIC: (TF_TYPE,),
    Role.ODOMETRY: (ODOMETRY_TYPE, TF_TYPE),
    Role.IMU: (IMU_TYPE,),
    Role.ACCELEROMETER: (IMU_TYPE,),
    Role.SCAN: (SCAN_TYPE, CLOUD_TYPE),
}
_REPEATABLE = (Role.SCAN, Role.TF, Role.TF_STATIC)
_NAMES = {role.value.removesuffix("_image"): role for role in Role}
_SYNONYMS = {"odom": "odometry", "laser": "scan", "lidar": "scan", "camera": "forward"}
_SYNONYMS |= dict.fromkeys(("color", "rgb"), "colour")


def parse_choices(texts: Iterable[str]) -> Choices:
    """From the values of --topic."""
    choices: dict[Role, list[str]] = {}
    for text in texts:
        name, _, topic = (part.strip() for part in text.partition("="))
        words = name.lower().removesuffix("_image").split("_")
        role = _NAMES.get("_".join(_SYNONYMS.get(word, word) for word in words))
        if role is None or not topic:
            raise SettingsError(
                f"--topic takes ROLE=NAME, not '{text}'. The roles are {', '.join(_NAMES)}"
            )
        if role in choices and role not in _REPEATABLE:
            raise SettingsError(f"--topic names two topics for {name}, which takes one")
        choices.setdefault(role, []).append(topic)
    return choices


def types_for(role: Role) -> tuple[str, ...]:
    return _TYPES.get(role, IMAGE_TYPES if role.info else (INFO_TYPE,))


def resolved(choices: Choices, bag: Recording) -> Choices:
    """With the names that the bag has. Raises InputError for one that cannot play its role."""
    found = {
        role: list(dict.fromkeys(_topic(name, role, bag) for name in names))
        for role, names in choices.items()
    }
    readings = [t for role, topics in found.items() if role.info for t in topics]
    if twice := [topic for topic in readings if readings.count(topic) > 1]:
        raise SettingsError(f"--topic names {twice[0]} for two roles")
    return found


def _topic(name: str, role: Role, bag: Recording) -> str:
    types = types_for(role)
    bare = name.strip("/")
    forms = [f"{a}{bare}{b}" for b in ("", "/compressedDepth", "/compressed") for a in ("/", "")]
    topic = next((form for form in forms if form in bag.types), None)
    if topic and bag.types[topic] in types:
        return topic
    cause = f"its type is {bag.types[topic]}, not {types[0]}" if topic else "it has no messages"
    similar = similar_topics(name, types[0], bag.types)
    raise InputError(f"--topic names {name} for {role.value}, but in the bag {cause}{similar}")
