"""Turns the node graph into a launch description. The launch files only choose what runs."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from ament_index_python.packages import get_package_share_directory
from launch.actions import DeclareLaunchArgument, OpaqueFunction, Shutdown
from launch.launch_description import LaunchDescription
from launch_ros.actions import Node

from salient_slam.core.errors import InputError
from salient_slam.io.session.store import load_session
from salient_slam.ros.launch import graph

RESPAWN_DELAY_S = 2.0
_ALWAYS = (
    "namespace",
    "params_file",
    "robot",
    "odom_topic",
    "scan_topic",
    "only",
    "without",
    "log_level",
    "sensors",
    "map",
    "localize",
    "objects",
    "search",
    "one_process",
    "rviz",
)


def describe(
    nodes: Sequence[str],
    arguments: Sequence[str],
    fixed: Mapping[str, str] | None = None,
    beside: Callable[[Mapping[str, str]], list[Any]] | None = None,
) -> LaunchDescription:
    """Declare the usual arguments and `arguments`, then start `nodes` and what `beside` returns.

    `fixed` holds the values of arguments that this launch file does not offer.
    """
    offered = {name: graph.ARGUMENTS[name] for name in (*arguments, *_ALWAYS)}

    def start(context: Any) -> list[Any]:
        given = {name: context.launch_configurations[name] for name in offered} | dict(fixed or {})
        if given["params_file"]:
            given["params_file"] = existing_path("params_file", given["params_file"])
        if given["map"]:
            given["map"] = existing_path("map", given["map"])
            load_session(given["map"])  # One refusal here, rather than half a graph running.
        if given["objects"]:
            given["objects"] = existing_path("objects", given["objects"])
        actions = [
            Node(
                package=graph.PACKAGE,
                executable=node,
                arguments=words,
                ros_arguments=ros_arguments,
                respawn=node in graph.RESPAWNED,
                respawn_delay=RESPAWN_DELAY_S,
                on_exit=_end_if_refused,
                additional_env=graph.ENVIRONMENT,
                output="screen",
            )
            for node, (words, ros_arguments) in graph.processes(nodes, given).items()
        ]
        if graph.is_true(given["rviz"]):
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
    """Its message would otherwise scroll away, or repeat with every respawn."""
    refused = event.returncode == graph.REFUSED
    return [Shutdown(reason=f"{event.process_name} refused its input")] if refused else []


def _rviz(given: Mapping[str, str]) -> Node:
    config = Path(get_package_share_directory(graph.PACKAGE), "rviz", "slam.rviz")
    return Node(
        package="rviz2",
        executable="rviz2",
        arguments=["--display-config", str(config)],
        ros_arguments=graph.common_ros_arguments(given),
    )
