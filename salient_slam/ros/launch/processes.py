"""Which processes the launch arguments start, and with what. This module needs no ROS."""

import shlex
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from salient_slam.core.errors import SettingsError
from salient_slam.core.node_names import CAMERA_NODES, NODE_NAMES, SLAM_NODES
from salient_slam.io.config.settings_file import peek, profile
from salient_slam.ros import names
from salient_slam.ros.launch import topics
from salient_slam.ros.launch.arguments import ARGUMENTS
from salient_slam.sim.faults import fault_names

ROBOT_NODES = (*CAMERA_NODES, *SLAM_NODES)
DEMO_NODES = (*SLAM_NODES, "simulator")
SENSOR_NODES = {
    "stereo": ("setup_check", "saliency", "loop_closer", "voxel_mapper", "object_detector"),
    "depth": ("setup_check", "saliency", "loop_closer", "voxel_mapper", "object_detector"),
    "ceiling": ("setup_check", "ceiling_features"),
    "forward": ("setup_check", "loop_closer", "object_detector"),
    "ptz": ("object_detector", "object_search"),
    "laser": ("setup_check", "laser_features", "grid_mapper"),
}
"""The nodes that have work only on a robot with that sensor."""
_FINDABLE = SENSOR_NODES.keys() - {"ptz"}
_SEARCH_CAMERAS = ("ptz", "stereo", "depth", "forward")
"""In the order of preference."""

ONE_PROCESS = "one_process"
AUTO = "auto"
"""Among the `sensors`: those that `sensor_watch` finds."""
RUN_FOLDER_VARIABLE = "SALIENT_SLAM_RUN_FOLDER"
"""Names a folder that lasts as long as the launch."""
REFUSED = 2
"""The exit status after bad input, which a respawn would not fix."""

ENVIRONMENT = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
"""The nodes already share the cores, and more BLAS threads do not speed up matrices this small."""


@dataclass(frozen=True)
class Found:
    """What `sensor_watch` has found on the robot so far."""

    sensors: frozenset[str] = frozenset()
    remaps: Mapping[str, str] = field(default_factory=dict)
    parameters: Mapping[str, str] = field(default_factory=dict)


class Command(NamedTuple):
    words: list[str]
    """What comes before `--ros-args`."""
    ros_arguments: list[str]


_NOTHING = Found()


def is_true(text: str) -> bool:
    return text.lower() == "true"


def check_localize(map_file: str, localize: bool) -> None:
    if localize and not map_file:
        raise SettingsError("localize:=true needs a map to localise in: give map:=FILE")


def range_camera(sensors: Collection[str]) -> str:
    return "depth" if "depth" in sensors and "stereo" not in sensors else "stereo"


def sensor_names(sensors: str) -> set[str]:
    chosen = {name.strip().lower() for name in sensors.split(",")} - {"", "none"}
    if unknown := sorted(chosen - SENSOR_NODES.keys()):
        raise SettingsError(
            f"sensors:= takes {', '.join(SENSOR_NODES)} or none, not '{unknown[0]}'"
        )
    return chosen


def finds_sensors(given: Mapping[str, str]) -> bool:
    return AUTO in _words(given["sensors"].lower())


def sensors_of(given: Mapping[str, str], found: Found) -> set[str]:
    return sensor_names(",".join(_words(given["sensors"].lower()) - {AUTO})) | found.sensors


def namespace_of(given: Mapping[str, str]) -> str:
    """With a slash before it, or empty."""
    return f"/{given['namespace'].strip('/')}".rstrip("/")


def _words(text: str) -> set[str]:
    return {word.strip() for word in text.split(",")} - {""}


def _node_names(argument: str, text: str) -> set[str]:
    if unknown := sorted(_words(text) - set(NODE_NAMES)):
        raise SettingsError(f"{argument}:= takes {', '.join(NODE_NAMES)}, not '{unknown[0]}'")
    return _words(text)


def _cameras_without_source(nodes: Sequence[str], given: Mapping[str, str]) -> set[str]:
    cameras = {f"{node}.source": node for node in CAMERA_NODES if node in nodes}
    sources = peek(given["params_file"], cameras) if cameras and given["params_file"] else {}
    return {node for setting, node in cameras.items() if not sources.get(setting)}


def _nodes_with_work(
    nodes: Sequence[str], given: Mapping[str, str], sensors: set[str]
) -> list[str]:
    busy = {node for name in sensors for node in SENSOR_NODES[name]}
    if is_true(given["search"]) and "object_detector" in busy:
        busy.add("object_search")
    off = {node for some in SENSOR_NODES.values() for node in some} - busy
    only, without = (_node_names(argument, given[argument]) for argument in ("only", "without"))
    off |= without | _cameras_without_source(nodes, given)
    return [node for node in nodes if node not in off and (node in only or not only)]


def _check(nodes: Sequence[str], given: Mapping[str, str], possible_sensors: set[str]) -> None:
    if is_true(given["search"]) and not possible_sensors & {*_SEARCH_CAMERAS}:
        raise SettingsError(
            "search:=true needs a camera: add stereo, depth, forward or ptz to sensors:="
        )
    check_localize(given["map"], is_true(given["localize"]))
    possible = _nodes_with_work(nodes, given, possible_sensors)
    if unwanted := sorted(_words(given["only"]) - set(possible)):
        raise SettingsError(
            f"only:= names {unwanted[0]}, which would not start here. A camera needs its source in "
            "params_file, and a stage its sensor in sensors:="
        )


def common_ros_arguments(
    given: Mapping[str, str], remaps: Mapping[str, str] | None = None
) -> list[str]:
    """What follows `--ros-args` for every node, RViz included, for the given launch arguments."""
    # As in Nav2, each robot has its own tree.
    rules = {names.TF: "tf", names.TF_STATIC: "tf_static", **(remaps or {})}
    if namespace := namespace_of(given):
        rules["__ns"] = namespace
    return [
        *(word for ours, theirs in rules.items() for word in ("--remap", f"{ours}:={theirs}")),
        *("--param", f"use_sim_time:={given['use_sim_time'].lower()}"),
        *("--log-level", given["log_level"]),
    ]


def params_files(given: Mapping[str, str]) -> list[str]:
    """What comes later wins: the user's file over the profile, and launch arguments over both."""
    paths = (given["robot"] and str(profile(given["robot"])), given["params_file"])
    return [word for path in paths if path for word in ("--params-file", path)]


def ros_arguments(
    nodes: Sequence[str], given: Mapping[str, str], found: Found = _NOTHING
) -> dict[str, list[str]]:
    """For each of our executables, what follows `--ros-args`."""
    sensors = sensors_of(given, found)
    _check(nodes, given, sensors | _FINDABLE if finds_sensors(given) else sensors)
    remaps = topics.remaps(given, found.remaps, namespace_of(given))
    arguments = {}
    for node in _nodes_with_work(nodes, given, sensors):
        own = {ours: theirs for ours, theirs in remaps.items() if _may_read(node, ours)}
        values = _parameters(node, given, sensors, found)
        arguments[node] = [*params_files(given), *common_ros_arguments(given, own)]
        arguments[node] += [word for one in values.items() for word in ("--param", ":=".join(one))]
    if "simulator" in arguments:
        arguments["simulator"] += _simulator_arguments(given, sensors)
    return arguments


def _may_read(node: str, topic: str) -> bool:
    """A node gets no other rules, so that a sensor which comes late restarts only its readers."""
    if node in CAMERA_NODES:
        return False
    if topic in topics.CAMERA_TOPICS.values():
        return any(node in some for sensor, some in SENSOR_NODES.items() if sensor != "laser")
    return node != "ekf_slam" or topic not in topics.LASER_TOPICS.values()


def _quoted(text: str) -> str:
    """ROS reads a parameter's value as YAML."""
    return "'" + text.replace("'", "''") + "'"


def _parameters(
    node: str, given: Mapping[str, str], sensors: set[str], found: Found
) -> dict[str, str]:
    values = {}
    if node in SENSOR_NODES["depth"]:
        values["sensors"] = _quoted(",".join(sorted(sensors)))
    if node in SLAM_NODES:
        values |= {name: _quoted(value) for name, value in found.parameters.items()}
        if given["map"]:
            values |= {"map": _quoted(given["map"]), "localize": given["localize"].lower()}
        if given["image_transport"] != ARGUMENTS["image_transport"].default:
            values["image_transport"] = given["image_transport"]
    if given["objects"]:
        values["object_map.pictures"] = _quoted(given["objects"])
    if node == "object_search":
        values["search.camera"] = next(name for name in _SEARCH_CAMERAS if name in sensors)
    return values


def _simulator_arguments(given: Mapping[str, str], sensors: set[str]) -> list[str]:
    words = ["--param", f"speed:={given['speed']}"]
    if _nodes_with_work(["object_search"], given, sensors):
        words += ["--param", "simulator.steered:=true"]
    if faults := given["faults"]:
        fault_names(faults)  # Fail once here, before any node has started.
        words += ["--param", f"simulator.faults:='{faults}'"]
    if range_camera(sensors) == "depth":
        words += ["--param", "simulator.depth_camera:=true"]
    elif "forward" in sensors and "stereo" not in sensors:
        words += ["--remap", f"{names.LEFT_IMAGE}/compressed:={names.FORWARD_IMAGE}/compressed"]
        words += ["--remap", f"{names.LEFT_INFO}:={names.FORWARD_INFO}"]
    return words


def commands(
    nodes: Sequence[str], given: Mapping[str, str], found: Found = _NOTHING
) -> dict[str, Command]:
    """By the executable to start."""
    apart = ros_arguments(nodes, given, found)
    sharing = [node for node in apart if node in SLAM_NODES and is_true(given["one_process"])]
    result = {node: Command([], words) for node, words in apart.items() if node not in sharing}
    if sharing:
        # Each option is a flag and a value. Shared ones stay global, so they can be overruled.
        options = [list(zip(apart[node][::2], apart[node][1::2], strict=True)) for node in sharing]
        common = [option for option in options[0] if all(option in own for own in options)]
        words = [
            shlex.join([node, *(word for one in own if one not in common for word in one)])
            for node, own in zip(sharing, options, strict=True)
        ]
        result[ONE_PROCESS] = Command(words, [word for option in common for word in option])
    return result


def player_command(given: Mapping[str, str]) -> list[str]:
    """It waits for `replay start`, and at the end until the nodes have its last messages."""
    command = ["ros2", "bag", "play", given["bag"], "--clock", "--rate", given["speed"]]
    command += ["--start-paused", "--disable-keyboard-controls", "--wait-for-all-acked", "5000"]
    if namespace := namespace_of(given):
        command += ["--remap", f"__ns:={namespace}", *topics.into_namespace(given, namespace)]
    return command
