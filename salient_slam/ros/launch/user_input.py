"""Checks the launch arguments once, before any node starts. This module needs no ROS.

Launch hands every argument of a parent file to the files that it includes. So `params_file` and
`map` may hold Nav2's files, and `slam_params_file` and `slam_map` take their place if given.
"""

import math
from collections.abc import Mapping
from pathlib import Path

from salient_slam.core.errors import InputError, SettingsError
from salient_slam.io.session.store import load_session
from salient_slam.ros.launch import processes, topics
from salient_slam.ros.launch.params_file import ParamsFile

_NAV2_MAP_SUFFIXES = (".yaml", ".yml")


def checked(given: Mapping[str, str], folder: Path) -> tuple[dict[str, str], list[str]]:
    """The arguments as `processes` takes them, and warnings. Files may be written to `folder`."""
    result, warnings = dict(given), list[str]()
    for argument in topics.TOPICS:
        if given.get(argument):
            topics.check_name(argument, given[argument])
    if namespace := processes.namespace_of(given):
        topics.check_name("namespace", namespace)
    if "speed" in given:
        if processes.finds_sensors(given):
            raise SettingsError("sensors:=auto is for slam.launch.py. Here, name the sensors")
        _check_speed(given["speed"], may_pause="bag" not in given)
    for argument in ("objects", "bag"):
        if given.get(argument):
            result[argument] = existing_path(argument, given[argument])
    if given.get("bag") == "":
        raise InputError("bag:= is empty. Name the folder of a ROS 2 bag")
    result["params_file"] = _params_file(given, folder, warnings)
    result["map"] = _map(given, warnings)
    return result, warnings


def existing_path(argument: str, text: str) -> str:
    """Expand `~`, which shells leave alone after `:=`, and refuse a path that leads nowhere."""
    path = Path(text).expanduser()
    if not path.exists():
        raise InputError(f"{argument}:={text} does not exist")
    return str(path)


def _params_file(given: Mapping[str, str], folder: Path, warnings: list[str]) -> str:
    argument = "slam_params_file" if given["slam_params_file"] else "params_file"
    if not given[argument]:
        return ""
    path = Path(existing_path(argument, given[argument]))
    file = ParamsFile(path, processes.namespace_of(given))
    if argument == "params_file" and file.is_foreign:
        warnings.append(
            f"params_file:={path} has nothing for our nodes, which keep their defaults. "
            "Beside Nav2, give ours as slam_params_file:="
        )
        return ""
    warnings += file.check()
    return str(file.for_nodes(folder))


def _map(given: Mapping[str, str], warnings: list[str]) -> str:
    argument = "slam_map" if given["slam_map"] else "map"
    if not given[argument]:
        return ""
    if argument == "map" and given[argument].endswith(_NAV2_MAP_SUFFIXES):
        warnings.append(
            f"map:={given[argument]} is a grid for Nav2, so SLAM begins a new map. "
            "To continue one, give its session.slam as slam_map:="
        )
        return ""
    path = existing_path(argument, given[argument])
    load_session(path)
    return path


def _check_speed(text: str, may_pause: bool) -> None:
    try:
        speed = float(text)
    except ValueError:
        speed = math.nan
    if not (0 < speed < math.inf or (may_pause and speed == 0)):
        raise SettingsError(f"speed:= takes a number above 0, such as 0.5, not '{text}'")
