"""What the commands that ask the running nodes share."""

import argparse
import importlib.util
import json
import subprocess
import sys
from pathlib import Path
from typing import Any

from salient_slam.core.errors import InputError, NoAnswerError

ROS_MODULE = "salient_slam.ros.requests.commands"
"""It runs as a process of its own, so that this one never loads ROS."""
TIMEOUT_S = 30.0


def add_live_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("for the running nodes")
    group.add_argument("--namespace", default="", help="the robot's namespace")
    group.add_argument(
        "--timeout",
        type=seconds,
        default=TIMEOUT_S,
        metavar="SECONDS",
        help="how long to wait for the answer (default: %(default)g)",
    )


def seconds(text: str) -> float:
    if not float(text) > 0:
        raise argparse.ArgumentTypeError(f"it must be more than 0, not {text}")
    return float(text)


def ros_string(text: str) -> str:
    """An argument that is to be sent to a node."""
    try:
        text.encode()
    except UnicodeEncodeError:
        raise argparse.ArgumentTypeError(f"{text!a} is not UTF-8, as ROS needs") from None
    return text


def node_path(text: str) -> str:
    """A file for a node to open. It has another working directory, and expands `~` itself."""
    if not text:
        raise argparse.ArgumentTypeError("the name is empty")
    return ros_string(text if text.startswith("~") else str(Path(text).absolute()))


def ask(options: argparse.Namespace, command: str, /, **arguments: Any) -> str:
    """Run that function of `ROS_MODULE`, and return the node's answer."""
    if not importlib.util.find_spec("rclpy"):
        mend = ", or give --map FILE" if "map" in options else ""
        raise InputError(
            f"{command} asks the running nodes, but there is no ROS 2 here: rclpy is missing. "
            f"Source your install (source /opt/ros/jazzy/setup.bash){mend}"
        )
    request = {
        "command": command,
        "arguments": arguments,
        "namespace": options.namespace,
        "timeout_s": options.timeout,
    }
    done = subprocess.run(
        [sys.executable, "-m", ROS_MODULE],
        input=json.dumps(request),
        capture_output=True,
        text=True,
        errors="replace",
    )
    if done.returncode:
        cause = done.stderr.strip().rpartition("\n")[2] or f"status {done.returncode}"
        raise NoAnswerError(f"cannot reach the ROS graph: {cause}")
    outcome = json.loads(done.stdout.splitlines()[-1])  # DDS may log before it.
    if "no_answer" in outcome:
        raise NoAnswerError(outcome["no_answer"])
    if "refusal" in outcome:
        raise InputError(outcome["refusal"])
    return str(outcome["answer"])


def show(text: str) -> None:
    """Print it, also on a terminal that lacks some of its characters."""
    encoding = sys.stdout.encoding or "utf-8"
    print(text.encode(encoding, "backslashreplace").decode(encoding))
