"""Several nodes in one process: `one_process NODE... --ros-args ...`.

What follows `--ros-args` holds for all. A NODE may carry ROS arguments of its own,
as in "grid_mapper --remap scan:=front_scan".
"""

import importlib
import itertools
import shlex
import sys
from functools import partial

from salient_slam.core.errors import SettingsError
from salient_slam.core.node_names import SLAM_NODES
from salient_slam.ros.runtime.base import BaseNode, NodeRecipe
from salient_slam.ros.runtime.process import refuse, run_together


def _make(name: str) -> BaseNode:
    module = importlib.import_module(f"salient_slam.ros.nodes.{name}")
    node: BaseNode = getattr(module, f"{name.title().replace('_', '')}Node")()
    return node


def _recipes(words: list[str]) -> dict[str, NodeRecipe]:
    try:
        commands = [shlex.split(word) or [""] for word in words]
    except ValueError as error:
        raise SettingsError(f"cannot read the nodes' arguments: {error}") from None
    names = [name for name, *_ in commands]
    if not names or len(set(names) & set(SLAM_NODES)) != len(names):
        raise SettingsError(f"name each node once, of {', '.join(SLAM_NODES)}; not {names}")
    return {name: NodeRecipe(partial(_make, name), arguments) for name, *arguments in commands}


def main() -> int:
    try:
        recipes = _recipes(list(itertools.takewhile("--ros-args".__ne__, sys.argv[1:])))
    except SettingsError as error:
        return refuse(error)
    return run_together(recipes)
