"""Builds the launch description. The launch files only choose which nodes run."""

import atexit
import shutil
import tempfile
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from ament_index_python.packages import PackageNotFoundError, get_package_share_directory
from launch.actions import DeclareLaunchArgument, GroupAction, OpaqueFunction
from launch.launch_description import LaunchDescription
from launch.logging import get_logger
from launch_ros.actions import Node

from salient_slam.core.errors import InputError
from salient_slam.ros import names
from salient_slam.ros.launch import processes, rviz_config, topics, user_input
from salient_slam.ros.launch.arguments import ARGUMENTS, COMMON_ARGUMENTS
from salient_slam.ros.launch.node_group import NodeGroup


def describe(
    nodes: Sequence[str],
    arguments: Sequence[str],
    defaults: Mapping[str, str] | None = None,
    fixed: Mapping[str, str] | None = None,
    beside: Callable[[NodeGroup], list[Any]] | None = None,
) -> LaunchDescription:
    """Declare the usual arguments and `arguments`, then start `nodes` and what `beside` returns.

    `defaults` replace the usual ones. `fixed` holds the values of arguments that are not offered.
    """
    offered = {name: ARGUMENTS[name] for name in (*arguments, *COMMON_ARGUMENTS)}

    def start(context: Any) -> list[Any]:
        # Whatever can fail comes first. Launch does not end processes that it is still starting.
        configured = context.launch_configurations
        given = {name: configured[name] for name in offered} | dict(fixed or {})
        given["namespace"] = given["namespace"] or configured.get("ros_namespace") or ""
        folder = Path(tempfile.mkdtemp(prefix=f"{names.PACKAGE}-"))
        atexit.register(shutil.rmtree, folder, ignore_errors=True)
        given, warnings = user_input.checked(given, folder)
        group = NodeGroup(context, nodes, given, folder)
        if processes.is_true(given["rviz"]):
            _check_rviz()
        others = beside(group) if beside else []
        for warning in warnings:
            get_logger(names.PACKAGE).warning(warning)
        return [*group.start(partial(_rviz, given, folder)), *others]

    declarations = [
        DeclareLaunchArgument(
            name,
            default_value=(defaults or {}).get(name, argument.default),
            description=argument.description,
            choices=argument.choices,
        )
        for name, argument in offered.items()
    ]
    # Without the group, our defaults would become those of every file that is included after us.
    return LaunchDescription([GroupAction([*declarations, OpaqueFunction(function=start)])])


def _check_rviz() -> None:
    try:
        get_package_share_directory("rviz2")
    except PackageNotFoundError:
        raise InputError(
            "rviz:=true needs RViz: sudo apt install ros-$ROS_DISTRO-rviz2. "
            "On a robot without a screen, leave it out and run RViz on another computer"
        ) from None


def _rviz(given: Mapping[str, str], folder: Path, found: processes.Found) -> list[Node]:
    if not processes.is_true(given["rviz"]):
        return []
    shipped = Path(get_package_share_directory(names.PACKAGE), "rviz", "slam.rviz")
    sensors = processes.sensors_of(given, found)
    config = rviz_config.write_for(shipped, folder, sensors, bool(given["objects"]))
    remaps = topics.remaps(given, found.remaps, processes.namespace_of(given))
    rviz = Node(
        package="rviz2",
        executable="rviz2",
        arguments=["--display-config", str(config)],
        ros_arguments=processes.common_ros_arguments(given, remaps),
    )
    return [rviz]
