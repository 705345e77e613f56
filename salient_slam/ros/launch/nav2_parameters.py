"""Nav2's parameters for a robot that we localise. This module needs no ROS.

Later sources win: the installed Nav2's defaults, config/nav2*.yaml, the robot's frames, topics and
footprint, and the user's file.
"""

import math
from collections.abc import Mapping
from copy import copy
from pathlib import Path
from typing import Any, TypeAlias

import yaml

from salient_slam.core.errors import SettingsError
from salient_slam.core.geometry.frames import frame_name
from salient_slam.core.robot import Footprint
from salient_slam.io.config.settings_blocks import (
    MARKER,
    Leaf,
    addresses,
    blocks_by_node,
    errors_named_after,
    read_leaves,
)
from salient_slam.io.config.settings_file import load_settings
from salient_slam.ros import names
from salient_slam.ros.launch import arguments, processes, topics
from salient_slam.ros.launch.arguments import Argument
from salient_slam.ros.launch.user_input import existing_path
from salient_slam.settings import FrameSettings

Parameters: TypeAlias = dict[str, dict[str, Any]]
"""By node and by dotted name."""

_SHARED = ("namespace", "use_sim_time", "robot", "odom_topic", "scan_topic", "log_level")
ARGUMENTS = {
    **{name: arguments.ARGUMENTS[name] for name in _SHARED},
    "slam_params_file": Argument("The settings of SLAM, for their frames and footprint.", ""),
    "nav2_params_file": Argument("Nav2 parameters to change; it need hold only those.", ""),
    "laser": Argument(
        "Whether the robot has a laser.", "true", arguments.ARGUMENTS["use_sim_time"].choices
    ),
}
COSTMAPS = ("global_costmap/global_costmap", "local_costmap/local_costmap")
INFLATION_MARGIN_M = 0.1
"""Beyond the robot's farthest corner, for the padding of the footprint and a cell."""


def assemble(
    nav2_defaults: Path, config_folder: Path, given: Mapping[str, str]
) -> tuple[Parameters, list[str]]:
    """The parameters for the given launch arguments, and warnings."""
    for argument in ("namespace", "odom_topic", "scan_topic"):
        if given[argument].strip("/"):
            topics.check_name(argument, given[argument])
    slam_file, user_file = (
        existing_path(argument, given[argument]) if given[argument] else None
        for argument in ("slam_params_file", "nav2_params_file")
    )
    frames = load_settings(slam_file, robot=given["robot"]).frames
    namespace = processes.namespace_of(given)

    parameters = _read(nav2_defaults)
    _overlay(parameters, _read(config_folder / "nav2.yaml"))
    if not processes.is_true(given["laser"]):
        _overlay(parameters, _read(config_folder / "nav2_no_laser.yaml"))
    _set_frames(parameters, frames)
    _set_topics(parameters, topics.named(given), namespace)
    if frames.footprint.width_m:
        _set_footprint(parameters, frames.footprint)
    if user_file is None:
        return parameters, []

    changes = _read(Path(user_file))
    with errors_named_after(Path(user_file)):
        unused = _overlay(parameters, changes, namespace)
    if changes and len(unused) == len(changes):
        raise SettingsError(
            f"{user_file}: it has parameters only for {', '.join(unused)}. "
            f"Nav2's nodes are {', '.join(parameters)}"
        )
    return parameters, [
        f"{user_file}: '{key}' is ignored, as no such node starts" for key in unused
    ]


def to_yaml(parameters: Parameters) -> str:
    tree: dict[str, Any] = {}
    for node, values in parameters.items():
        branch = tree
        for key in node.split("/"):
            branch = branch.setdefault(key, {})
        # ROS refuses the aliases that a list would get if two nodes shared it.
        branch[MARKER] = {name: copy(value) for name, value in values.items()}
    return yaml.safe_dump(tree)


def _read(path: Path) -> Parameters:
    with errors_named_after(path):
        leaves = read_leaves(path, allow_repeats=True)
        for leaf in leaves:
            if MARKER not in leaf.keys:
                raise SettingsError(f"line {leaf.line}: it must be under 'NODE:' and '{MARKER}:'")
        return {
            node: {leaf.name: value for leaf in block if (value := _value(leaf)) is not None}
            for node, block in blocks_by_node(leaves).items()
        }


def _value(leaf: Leaf) -> Any:
    """None for a section whose lines are all commented out."""
    if "<<" in leaf.keys:
        raise SettingsError(f"line {leaf.line}: ROS has no merge keys. Write the values out")
    return yaml.constructor.SafeConstructor().construct_document(leaf.node)


def _overlay(parameters: Parameters, changes: Parameters, namespace: str = "") -> list[str]:
    """Returns the keys that match no node. A key may have wildcards, and the namespace or none."""
    unused = []
    for key, values in changes.items():
        nodes = [
            node
            for node in parameters
            if addresses(key, f"/{node}") or addresses(key, f"{namespace}/{node}")
        ]
        for node in nodes:
            for name, value in values.items():
                parameters[node][name] = _typed(name, value, parameters[node].get(name))
        if not nodes:
            unused.append(key)
    return unused


def _typed(name: str, value: Any, default: Any) -> Any:
    """A Nav2 server ends if it gets 1 where it expects 1.0."""
    if isinstance(default, list) and default and isinstance(value, list):
        return [_typed(name, item, default[0]) for item in value]
    if not isinstance(default, float):
        return value
    try:
        return float(str(value))
    except ValueError:
        raise SettingsError(f"{name} must be a number, not '{value}'") from None


def _set_frames(parameters: Parameters, frames: FrameSettings) -> None:
    """Jazzy's collision monitor names base_footprint, which a robot need not have."""
    ours = {
        "map": frames.map,
        "odom": frames.odom,
        "base_link": frames.base,
        "base_footprint": frames.base,
    }
    for values in parameters.values():
        for name, value in values.items():
            if name.endswith(("_frame", "_frame_id")) and value in ours:
                values[name] = frame_name(ours[value])


def _set_topics(parameters: Parameters, remaps: Mapping[str, str], namespace: str) -> None:
    """A costmap is in a namespace of its own, so it must be given absolute names."""
    for values in parameters.values():
        for name, value in values.items():
            if name.endswith("topic") and (value[:1] == "/" or value in (names.SCAN, names.ODOM)):
                topic = remaps.get(value.lstrip("/"), value.lstrip("/"))
                values[name] = topic if topic.startswith("/") else f"{namespace}/{topic}"


def _set_footprint(parameters: Parameters, footprint: Footprint) -> None:
    front, rear, left = footprint.front_m, -footprint.rear_m, footprint.width_m / 2
    if front == rear:
        raise SettingsError("frames.footprint has no length. Give its front_m and rear_m")
    corners = [[front, left], [front, -left], [rear, -left], [rear, left]]
    reach_m = max(math.hypot(*corner) for corner in corners) + INFLATION_MARGIN_M
    for costmap in (parameters[name] for name in COSTMAPS):
        costmap["footprint"] = str(corners)
        radius = "inflation_layer.inflation_radius"
        costmap[radius] = max(costmap.get(radius, 0.0), round(reach_m, 2))
    controller, switch = parameters["controller_server"], "FollowPath.CostCritic.consider_footprint"
    if switch in controller:  # MPPI, since Jazzy.
        controller[switch] = True
