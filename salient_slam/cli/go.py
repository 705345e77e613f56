"""`salient-slam go`: have Nav2 drive the robot to a label or an object."""

import argparse
import importlib.util
import json
import os
import sys
from typing import Any

from salient_slam.cli import live
from salient_slam.core.errors import InputError

ROS_MODULE = "salient_slam.ros.navigation.go"


def add_parser(subparsers: Any) -> None:
    parser = subparsers.add_parser(
        "go",
        description="Have Nav2 drive the robot to a labelled room or spot, or to an object, and "
        "wait until it is there. Ctrl-C stops the robot. The exit status is 0 on arrival and 1 if "
        "the robot did not get there. --timeout ends when it sets off.",
    )
    parser.add_argument("name", type=live.ros_string, metavar="NAME", help="a label")
    parser.add_argument("--object", action="store_true", help="NAME is a mapped object instead")
    live.add_live_options(parser)
    parser.set_defaults(handler=_handle)


def _handle(arguments: argparse.Namespace) -> None:
    if not importlib.util.find_spec("rclpy"):
        raise InputError(
            "go asks the running nodes, but there is no ROS 2 here: rclpy is missing. "
            "Source your install (source /opt/ros/jazzy/setup.bash)"
        )
    request = {
        "name": arguments.name,
        "is_object": arguments.object,
        "namespace": arguments.namespace,
        "timeout_s": arguments.timeout,
    }
    # Not a child process: every signal must reach the one that can cancel the goal.
    os.execv(sys.executable, [sys.executable, "-m", ROS_MODULE, json.dumps(request)])
