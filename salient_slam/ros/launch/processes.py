"""The launch arguments, and which processes they start. This module needs no ROS."""

import shlex
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

from salient_slam.core.errors import SettingsError
from salient_slam.core.node_names import CAMERA_NODES, NODE_NAMES, SLAM_NODES
from salient_slam.io.config.settings_file import ROBOTS, peek, profile
from salient_slam.ros import names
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

ONE_PROCESS = "one_process"
RESPAWNED = ("saliency", "ceiling_features", "laser_features", "loop_closer", "object_detector")
"""Launch starts these again if they die. The others hold more of the map than its last save."""
REFUSED = 2
"""The exit status after bad input, which a respawn would not fix."""

ENVIRONMENT = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
"""The nodes already share the cores, and more BLAS threads do not speed up matrices this small."""


@dataclass(frozen=True)
class Argument:
    """A launch argument. Without a default it must be given."""

    description: str
    default: str | None = None
    choices: tuple[str, ...] | None = None


_TRUTH = ("true", "false", "True", "False")
ARGUMENTS = {
    "namespace": Argument("Namespace of all nodes and topics, TF included.", ""),
    "use_sim_time": Argument("Take the time from /clock.", "false", _TRUTH),
    "params_file": Argument("YAML file of settings; those it leaves out keep their defaults.", ""),
    "robot": Argument(f"Mounts, size and noise of {' or '.join(ROBOTS)}; params_file wins.", ""),
    "odom_topic": Argument("The topic of wheel odometry; p2os calls it pose.", names.ODOM),
    "scan_topic": Argument("The topic of the laser.", names.SCAN),
    "imu_topic": Argument("The topic of the IMU, if any; imu also finds imu/data.", names.IMU),
    "only": Argument("Start no nodes but these, separated by commas.", ""),
    "without": Argument("Nodes not to start, separated by commas.", ""),
    "log_level": Argument("Log level.", "info", ("debug", "info", "warn", "error", "fatal")),
    "sensors": Argument("What the robot has besides wheels.", "stereo,ceiling,laser"),
    "map": Argument("A saved map (session.slam) to continue, or to localise in.", ""),
    "localize": Argument("Only find the robot in that map; never change it.", "false", _TRUTH),
    "objects": Argument("A folder of objects to find: NAME.jpg, or NAME/ with views.", ""),
    "search": Argument(
        "Start object_search, which moves the robot; sensors:=ptz does too.", "false", _TRUTH
    ),
    "one_process": Argument("Run the stages in one process, to save memory.", "false", _TRUTH),
    "rviz": Argument("Open RViz.", "false", _TRUTH),
    "bag": Argument("The ROS 2 bag to play."),
    "speed": Argument("Seconds of sensor time per second.", "1.0"),
    "faults": Argument("Of the simulated robot; empty leaves them to params_file.", "ordinary"),
}
COMMON_ARGUMENTS = (
    "namespace",
    "params_file",
    "robot",
    "odom_topic",
    "scan_topic",
    "imu_topic",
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
"""Those that every launch file offers."""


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


def _idle_nodes(chosen: set[str]) -> set[str]:
    busy = {node for name in chosen for node in SENSOR_NODES[name]}
    return {node for nodes in SENSOR_NODES.values() for node in nodes} - busy


def _switched_off(nodes: Sequence[str], given: Mapping[str, str]) -> set[str]:
    """The nodes that `only` and `without` exclude, and the cameras that have no source."""
    only, without = (_node_names(argument, given[argument]) for argument in ("only", "without"))
    off = without | (set(nodes) - only if only else set())
    if cameras := {f"{node}.source": node for node in CAMERA_NODES if node in nodes}:
        sources = peek(given["params_file"], cameras) if given["params_file"] else {}
        off |= {node for setting, node in cameras.items() if not sources.get(setting)}
    return off


def _node_names(argument: str, text: str) -> set[str]:
    chosen = {name.strip() for name in text.split(",")} - {""}
    if unknown := sorted(chosen - set(NODE_NAMES)):
        raise SettingsError(f"{argument}:= takes {', '.join(NODE_NAMES)}, not '{unknown[0]}'")
    return chosen


def common_ros_arguments(given: Mapping[str, str]) -> list[str]:
    """What follows `--ros-args` for every node, RViz included, for the given launch arguments."""
    rules = [
        f"{names.TF}:=tf",
        f"{names.TF_STATIC}:=tf_static",
    ]  # As in Nav2, each robot has its own tree.
    topics = {topic: given[f"{topic}_topic"] for topic in (names.ODOM, names.SCAN, names.IMU)}
    rules += [f"{ours}:={theirs}" for ours, theirs in topics.items() if theirs != ours]
    if namespace := given["namespace"].strip("/"):
        rules.append(f"__ns:=/{namespace}")
    return [
        *(word for rule in rules for word in ("--remap", rule)),
        *("--param", f"use_sim_time:={given['use_sim_time'].lower()}"),
        *("--log-level", given["log_level"]),
    ]


def ros_arguments(nodes: Sequence[str], given: Mapping[str, str]) -> dict[str, list[str]]:
    """For each of our executables, what follows `--ros-args`."""
    sensors = sensor_names(given["sensors"])
    idle = _idle_nodes(sensors)
    if is_true(given["search"]):
        if "object_detector" in idle:
            raise SettingsError(
                "search:=true needs a camera: add stereo, depth, forward or ptz to sensors:="
            )
        idle.discard("object_search")
    check_localize(given["map"], is_true(given["localize"]))
    off = _switched_off(nodes, given)
    if unwanted := sorted(_node_names("only", given["only"]) - (set(nodes) - idle - off)):
        raise SettingsError(
            f"only:= names {unwanted[0]}, which would not start here. A camera needs its source in "
            "params_file, and a stage its sensor in sensors:="
        )
    idle |= off
    # What comes later wins: the user's file over the profile, and launch arguments over both.
    paths = (given["robot"] and str(profile(given["robot"])), given["params_file"])
    files = [word for path in paths if path for word in ("--params-file", path)]
    arguments = {node: [*files, *common_ros_arguments(given)] for node in nodes if node not in idle}
    for node in arguments.keys() & SENSOR_NODES["depth"]:
        arguments[node] += ["--param", f"sensors:='{','.join(sorted(sensors))}'"]
    if given["map"]:
        quoted = given["map"].replace("'", "''")  # ROS reads the value as YAML.
        for node in arguments.keys() & SLAM_NODES:
            arguments[node] += ["--param", f"map:='{quoted}'"]
            arguments[node] += ["--param", f"localize:={given['localize'].lower()}"]
    if given["objects"]:
        quoted = given["objects"].replace("'", "''")
        for node in arguments:
            arguments[node] += ["--param", f"object_map.pictures:='{quoted}'"]
    if "object_search" in arguments:
        camera = next(name for name in ("ptz", "stereo", "depth", "forward") if name in sensors)
        arguments["object_search"] += ["--param", f"search.camera:={camera}"]
    if "simulator" in arguments:
        if "object_search" not in idle:
            arguments["simulator"] += ["--param", "simulator.steered:=true"]
        arguments["simulator"] += ["--param", f"speed:={given['speed']}"]
        if faults := given["faults"]:
            fault_names(faults)  # Fail once here, before any node has started.
            arguments["simulator"] += ["--param", f"simulator.faults:='{faults}'"]
        if range_camera(sensors) == "depth":
            arguments["simulator"] += ["--param", "simulator.depth_camera:=true"]
        elif "forward" in sensors and "stereo" not in sensors:
            image = f"{names.LEFT_IMAGE}/compressed:={names.FORWARD_IMAGE}/compressed"
            arguments["simulator"] += [
                "--remap",
                image,
                "--remap",
                f"{names.LEFT_INFO}:={names.FORWARD_INFO}",
            ]
    return arguments


def commands(
    nodes: Sequence[str], given: Mapping[str, str]
) -> dict[str, tuple[list[str], list[str]]]:
    """For each executable to start, what comes before `--ros-args` and what follows it."""
    apart = ros_arguments(nodes, given)
    sharing = [node for node in apart if node in SLAM_NODES and is_true(given["one_process"])]
    result: dict[str, tuple[list[str], list[str]]] = {
        node: ([], words) for node, words in apart.items() if node not in sharing
    }
    if sharing:
        # Each option is a flag and a value. Shared ones stay global, so they can be overruled.
        options = [list(zip(apart[node][::2], apart[node][1::2], strict=True)) for node in sharing]
        common = [option for option in options[0] if all(option in own for own in options)]
        words = [
            shlex.join([node, *(word for one in own if one not in common for word in one)])
            for node, own in zip(sharing, options, strict=True)
        ]
        result[ONE_PROCESS] = words, [word for option in common for word in option]
    return result
