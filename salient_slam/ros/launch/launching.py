"""Builds the launch description. The launch files only choose which nodes run."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from ament_index_python.packages import get_package_share_directory
from launch.actions import DeclareLaunchArgument, OpaqueFunction, Shutdown
from launch.launch_description import LaunchDescription
from launch_ros.actions import Node

from salient_slam.core.errors import InputError
from salient_slam.io.session.store import load_session
from salient_slam.ros import names
from salient_slam.ros.launch import processes

RESPAWN_DELAY_S = 2.0


def describe(
    nodes: Sequence[str],
    arguments: Sequence[str],
    fixed: Mapping[str, str] | None = None,
    beside: Callable[[Mapping[str, str]], list[Any]] | None = None,
) -> LaunchDescription:
    """Declare the usual arguments and `arguments`, then start `nodes` and what `beside` returns.

    `fixed` holds the values of arguments that this launch file does not offer.
    """
    offered = {
        name: processes.ARGUMENTS[name] for name in (*arguments, *processes.COMMON_ARGUMENTS)
    }

    def start(context: Any) -> list[Any]:
        given = {name: context.launch_configurations[name] for name in offered} | dict(fixed or {})
        if given["params_file"]:
            given["params_file"] = existing_path("params_file", given["params_file"])
        if given["map"]:
            given["map"] = existing_path("map", given["map"])
            load_session(given["map"])  # Fail once here, before any node has started.
        if given["objects"]:
            given["objects"] = existing_path("objects", given["objects"])
        actions = [
            Node(
                package=names.PACKAGE,
                executable=node,
                arguments=words,
                ros_arguments=ros_arguments,
                respawn=node in processes.RESPAWNED,
                respawn_delay=RESPAWN_DELAY_S,
                on_exit=_end_if_refused,
                additional_env=processes.ENVIRONMENT,
                output="screen",
            )
            for node, (words, ros_arguments) in processes.commands(nodes, given).items()
        ]
        if processes.is_true(given["rviz"]):
            actions.append(_rviz(given))
        return actions + (beside(given) if beside else [])

    declarations = [
        DeclareLaunchArgument(
            name,
            default_value=argument.default,
            description=argument.description,
            choices=argument.choices,
        )
        for name, argument in offered.items()
    ]
    return LaunchDescription([*declarations, OpaqueFunction(function=start)])


def existing_path(argument: str, text: str) -> str:
    """Expand `~`, which shells leave alone after `:=`, and refuse a path that leads nowhere."""
    path = Path(text).expanduser()
    if not path.exists():
        raise InputError(f"{argument}:={text} does not exist")
    return str(path)


def _end_if_refused(event: Any, _: Any) -> list[Any]:
    """End the launch if a node refused its input.

    The error would otherwise scroll away, or repeat with every respawn.
    """
    refused = event.returncode == processes.REFUSED
    return [Shutdown(reason=f"{event.process_name} refused its input")] if refused else []


def _rviz(given: Mapping[str, str]) -> Node:
    config = Path(get_package_share_directory(names.PACKAGE), "rviz", "slam.rviz")
    return Node(
        package="rviz2",
        executable="rviz2",
        arguments=["--display-config", str(config)],
        ros_arguments=processes.common_ros_arguments(given),
    )
