"""Which nodes run, and the topics they meet on. It needs no ROS; launch and tests share it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from salient_slam.core.errors import SettingsError

PACKAGE = "salient_slam"

ODOM = "odom"
SCAN = "scan"
LEFT_IMAGE = "stereo/left/image_rect_color"
LEFT_INFO = "stereo/left/camera_info"
RIGHT_IMAGE = "stereo/right/image_rect_color"
RIGHT_INFO = "stereo/right/camera_info"
CEILING_IMAGE = "ceiling/image_raw"
CEILING_INFO = "ceiling/camera_info"
GROUND_TRUTH = "ground_truth"

OBSERVATIONS = "slam/observations/{kind}"
MOTION = "slam/motion"
TRAJECTORY_UPDATES = "slam/trajectory_updates"

POSE = "slam/pose"
PATH = "slam/path"
LANDMARKS = "slam/landmarks"
LANDMARK_UNCERTAINTY = "slam/landmark_uncertainty"
MAP = "map"
SALIENCY_IMAGE = "saliency/debug_image"
CEILING_DEBUG_IMAGE = "ceiling_features/debug_image"

TF = "/tf"
TF_STATIC = "/tf_static"
CLOCK = "/clock"
DIAGNOSTICS = "/diagnostics"

SLAM_NODES = ("saliency", "ceiling_features", "ekf_slam", "grid_mapper")
DEMO_NODES = (*SLAM_NODES, "simulator")
SENSOR_NODES = {
    "stereo": ("saliency",),
    "ceiling": ("ceiling_features",),
    "laser": ("grid_mapper",),
}
"""The nodes that have work only on a robot with that sensor."""

ENVIRONMENT = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
"""The nodes already share the cores; on matrices this small, more threads only spin."""


@dataclass(frozen=True)
class Argument:
    """A launch argument. Without a default it must be given."""

    description: str
    default: str | None = None
    choices: tuple[str, ...] | None = None


_TRUTH = ("true", "false", "True", "False")
ARGUMENTS = {
    "namespace": Argument("Namespace of all nodes and topics, TF included.", ""),
    "use_sim_time": Argument("Take the time from /clock.", "false", _TRUTH),
    "params_file": Argument("YAML file of settings; those it leaves out keep their defaults.", ""),
    "log_level": Argument("Log level.", "info", ("debug", "info", "warn", "error", "fatal")),
    "sensors": Argument("What the robot has besides wheels.", ",".join(SENSOR_NODES)),
    "rviz": Argument("Open RViz.", "false", _TRUTH),
    "bag": Argument("The ROS 2 bag to play."),
    "speed": Argument("Seconds of sensor time per second.", "1.0"),
}


def is_true(text: str) -> bool:
    return text.lower() == "true"


def _idle_nodes(sensors: str) -> set[str]:
    names = {name.strip().lower() for name in sensors.split(",")} - {"", "none"}
    if unknown := sorted(names - SENSOR_NODES.keys()):
        raise SettingsError(
            f"sensors:= takes {', '.join(SENSOR_NODES)} or none, not '{unknown[0]}'"
        )
    busy = {node for name in names for node in SENSOR_NODES[name]}
    return {node for nodes in SENSOR_NODES.values() for node in nodes} - busy


def common_ros_arguments(given: Mapping[str, str]) -> list[str]:
    """What follows `--ros-args` for every node, RViz included, for the given launch arguments."""
    rules = [f"{TF}:=tf", f"{TF_STATIC}:=tf_static"]  # As in Nav2, each robot has its own tree.
    if namespace := given["namespace"].strip("/"):
        rules.append(f"__ns:=/{namespace}")
    return [
        *(word for rule in rules for word in ("--remap", rule)),
        *("--param", f"use_sim_time:={given['use_sim_time'].lower()}"),
        *("--log-level", given["log_level"]),
    ]


def ros_arguments(nodes: Sequence[str], given: Mapping[str, str]) -> dict[str, list[str]]:
    """For each of our executables, what follows `--ros-args`."""
    idle = _idle_nodes(given["sensors"])
    # The file comes first, so that launch arguments win over it.
    file = ["--params-file", given["params_file"]] if given["params_file"] else []
    arguments = {node: [*file, *common_ros_arguments(given)] for node in nodes if node not in idle}
    if "simulator" in arguments:
        arguments["simulator"] += ["--param", f"speed:={given['speed']}"]
    return arguments
