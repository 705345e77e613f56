"""`salient-slam doctor`: what is wrong with a bag or a running robot, and how to mend it."""

import argparse
import importlib.util
import json
import subprocess
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from salient_slam.cli.common import add_settings_options, add_topic_option
from salient_slam.core.errors import InputError, SettingsError
from salient_slam.io.config.settings_file import ROBOTS, load_settings

FAULTS_FOUND = 1
LIVE_MODULE = "salient_slam.ros.nodes.doctor"
"""It runs as a process of its own, so that this one never loads ROS."""


def add_parser(subparsers: Any) -> None:
    parser = subparsers.add_parser(
        "doctor",
        description="Name the faults of a set-up, each with its cause and its mend. "
        f"The exit status is 0 if there are none, and {FAULTS_FOUND} otherwise.",
    )
    parser.add_argument(
        "bag", type=Path, nargs="?", metavar="BAG", help="without one, the live ROS 2 graph"
    )
    add_settings_options(parser)
    add_topic_option(parser)
    parser.add_argument(
        "--robot", default="", metavar="NAME", help=f"take the mounts of {' or '.join(ROBOTS)}"
    )
    live = parser.add_argument_group("for the live graph")
    live.add_argument("--namespace", default="", help="the robot's namespace")
    live.add_argument(
        "--sensors", default="", help="what it should have, as for launch (default: what publishes)"
    )
    live.add_argument(
        "--remap",
        action="append",
        default=[],
        metavar="OURS:=YOURS",
        help="a topic of another name, such as scan:=base_scan; may be repeated",
    )
    parser.set_defaults(handler=_handle)


def _handle(arguments: argparse.Namespace) -> int:
    settings = load_settings(arguments.params, arguments.overrides, arguments.robot)
    if arguments.bag is None:
        if arguments.topics:
            raise SettingsError("--topic is for a bag. For the live graph, give --remap")
        return _report(*_examine_graph(arguments))
    if arguments.namespace or arguments.sensors or arguments.remap:
        raise SettingsError("--namespace, --sensors and --remap are for the live graph, not a bag")
    # Imported here, because a robot need not have rosbags.
    from salient_slam.io.bag.survey.choices import parse_choices
    from salient_slam.io.diagnostics.bag_doctor import examine_bag

    examination = examine_bag(arguments.bag, settings.frames, parse_choices(arguments.topics))
    return _report(examination.found, examination.faults)


def _examine_graph(arguments: argparse.Namespace) -> tuple[list[str], dict[str, str]]:
    if not all(importlib.util.find_spec(name) for name in ("rclpy", "tf2_msgs")):
        raise InputError(
            "there is no ROS 2 here to listen to: rclpy or tf2_msgs is missing. Source your "
            "install (source /opt/ros/jazzy/setup.bash), or give a bag: salient-slam doctor BAG"
        )
    print("Listening to the ROS graph for a few seconds.", flush=True)
    command = [sys.executable, "-m", LIVE_MODULE, json.dumps(vars(arguments), default=str)]
    done = subprocess.run(command, capture_output=True, text=True)
    if done.returncode:
        cause = done.stderr.strip().rpartition("\n")[2] or f"status {done.returncode}"
        raise InputError(f"cannot listen to the ROS graph: {cause}")
    found, faults = json.loads(done.stdout.splitlines()[-1])  # DDS may log before it.
    return found, faults


def _report(found: Sequence[str], faults: Mapping[str, str]) -> int:
    lines = [*found, *(f"FAULT {where}: {text}." for where, text in faults.items())]
    lines.append(f"{len(faults)} fault(s) found." if faults else "No faults found.")
    print("\n".join(lines))
    return FAULTS_FOUND if faults else 0
