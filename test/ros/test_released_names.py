"""Every name that was released still exists. Adding names passes; removing one fails."""

import ast
import os
import time
from pathlib import Path

import pytest
import yaml
from support import ros_survey

from salient_slam.io.config.settings_values import flatten
from salient_slam.ros.launch import arguments
from salient_slam.ros.launch.arguments import ARGUMENTS, COMMON_ARGUMENTS
from salient_slam.settings import Settings

RELEASED = yaml.safe_load(
    (Path(__file__).parents[1] / "fixtures" / "released_names.yaml").read_text(encoding="utf-8")
)
DISCOVERY_S = 60
"""Waited in full only when a name is missing."""


def test_executables_and_shared_files_are_installed(install):
    lib, share = install.prefix / "lib/salient_slam", install.prefix / "share/salient_slam"
    assert not [name for name in RELEASED["executables"] if not os.access(lib / name, os.X_OK)]
    assert not [name for name in RELEASED["shared_files"] if not (share / name).is_file()]


def test_settings_are_in_the_schema():
    assert not set(RELEASED["settings"]) - flatten(Settings()).keys()


@pytest.mark.parametrize("file", RELEASED["launch_arguments"])
def test_launch_files_offer_their_arguments(install, file):
    """Read from the source, because `launch` has no wheel and so may not be installed."""
    source = (install.prefix / "share/salient_slam/launch" / file).read_text(encoding="utf-8")
    (call,) = (
        node
        for node in ast.walk(ast.parse(source))
        if isinstance(node, ast.Call) and ast.unparse(node.func) == "launching.describe"
    )
    offered = {*getattr(arguments, call.args[1].id), *COMMON_ARGUMENTS}
    assert offered <= ARGUMENTS.keys()
    assert not set(RELEASED["launch_arguments"][file]) - offered


@pytest.mark.parametrize("sensors", RELEASED["nodes_by_sensors"])
def test_running_nodes_have_their_parameters_topics_and_services(ros, tmp_path, sensors):
    nodes = RELEASED["nodes_by_sensors"][sensors]
    ros_survey.start_idle(ros, tmp_path, list(nodes), {"sensors": sensors})
    inputs = {name: kind for one in nodes.values() for name, kind in one["subscribes"].items()}
    ros_survey.advertise(ros, inputs)
    for node, released in nodes.items():
        assert not set(released["parameters"]) - set(ros_survey.parameters(ros, node)), node

    def missing():
        return [
            f"{node} {role} {name} ({kind})"
            for node, released in nodes.items()
            for role, found in ros_survey.endpoints(ros, node).items()
            for name, kind in released[role].items()
            if found.get(name) != kind
        ]

    deadline = time.monotonic() + DISCOVERY_S
    ros.wait(lambda: not missing() or time.monotonic() > deadline, "the released names")
    assert not missing()
