"""Builds the launch description of Nav2: its own `navigation_launch.py`, with our parameters."""

import atexit
import tempfile
from pathlib import Path
from typing import Any

from ament_index_python.packages import PackageNotFoundError, get_package_share_directory
from launch.actions import (
    DeclareLaunchArgument,
    GroupAction,
    IncludeLaunchDescription,
    OpaqueFunction,
)
from launch.launch_description import LaunchDescription
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch.logging import get_logger
from launch_ros.actions import PushRosNamespace

from salient_slam.core.errors import InputError
from salient_slam.ros import names
from salient_slam.ros.launch import nav2_parameters, processes


def describe() -> LaunchDescription:
    declarations = [
        DeclareLaunchArgument(
            name, default_value=one.default, description=one.description, choices=one.choices
        )
        for name, one in nav2_parameters.ARGUMENTS.items()
    ]
    # The group keeps the namespace and Nav2's arguments from a parent launch file.
    return LaunchDescription([GroupAction([*declarations, OpaqueFunction(function=_start)])])


def _start(context: Any) -> list[Any]:
    configured = context.launch_configurations
    given = {name: configured[name] for name in nav2_parameters.ARGUMENTS}
    given["namespace"] = given["namespace"] or configured.get("ros_namespace") or ""
    bringup, ours = _bringup_folder(), Path(get_package_share_directory(names.PACKAGE))
    parameters, warnings = nav2_parameters.assemble(
        bringup / "params" / "nav2_params.yaml", ours / "config", given
    )
    with tempfile.NamedTemporaryFile("w", prefix="nav2-", suffix=".yaml", delete=False) as file:
        file.write(nav2_parameters.to_yaml(parameters))
    atexit.register(Path(file.name).unlink, missing_ok=True)
    logger = get_logger(names.PACKAGE)
    logger.info(f"Nav2's parameters are in {file.name}")
    for warning in warnings:
        logger.warning(warning)

    namespace = processes.namespace_of(given)
    arguments = {
        "params_file": file.name,
        "namespace": namespace.lstrip("/"),
        "use_composition": "False",  # Its container is started only by bringup_launch.py.
    }
    source = PythonLaunchDescriptionSource(str(bringup / "launch" / "navigation_launch.py"))
    # That file moves the parameters into the namespace, but not the nodes.
    push = [PushRosNamespace(namespace)] if namespace else []
    return [*push, IncludeLaunchDescription(source, launch_arguments=arguments.items())]


def _bringup_folder() -> Path:
    try:
        return Path(get_package_share_directory("nav2_bringup"))
    except PackageNotFoundError:
        raise InputError(
            "Nav2 is not installed: sudo apt install ros-$ROS_DISTRO-navigation2 "
            "ros-$ROS_DISTRO-nav2-bringup"
        ) from None
