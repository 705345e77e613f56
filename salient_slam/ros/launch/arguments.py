"""The launch arguments, and which launch file offers which. This module needs no ROS."""

from dataclasses import dataclass

from salient_slam.io.config.settings_file import ROBOTS
from salient_slam.ros import names
from salient_slam.ros.launch import topics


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
    "slam_params_file": Argument("Takes the place of params_file, which Nav2 also has.", ""),
    "robot": Argument(f"Mounts, size and noise of {' or '.join(ROBOTS)}; params_file wins.", ""),
    **{
        argument: Argument(f"The topic to read in place of {ours}.", "")
        for argument, ours in topics.TOPICS.items()
    },
    "image_transport": Argument(
        "Which images to prefer, raw or compressed.", "auto", names.IMAGE_TRANSPORTS
    ),
    "only": Argument("Start no nodes but these, separated by commas.", ""),
    "without": Argument("Nodes not to start, separated by commas.", ""),
    "log_level": Argument("Log level.", "info", ("debug", "info", "warn", "error", "fatal")),
    "sensors": Argument(
        "What the robot has besides wheels, separated by commas.", "stereo,ceiling,laser"
    ),
    "map": Argument("A saved map (session.slam) to continue, or to localise in.", ""),
    "slam_map": Argument("Takes the place of map, which Nav2 also has.", ""),
    "localize": Argument("Only find the robot in that map; never change it.", "false", _TRUTH),
    "objects": Argument("A folder of objects to find: NAME.jpg, or NAME/ with views.", ""),
    "search": Argument(
        "Start object_search, which moves the robot; sensors:=ptz does too.", "false", _TRUTH
    ),
    "one_process": Argument("Run the stages in one process, to save memory.", "false", _TRUTH),
    "rviz": Argument("Open RViz.", "false", _TRUTH),
    "bag": Argument("The ROS 2 bag to play."),
    "finish": Argument("End the launch once the bag's map is saved.", "true", _TRUTH),
    "speed": Argument("Seconds of sensor time per second.", "1.0"),
    "faults": Argument("Of the simulated robot; empty leaves them to params_file.", "ordinary"),
}
COMMON_ARGUMENTS = (
    "namespace",
    "params_file",
    "slam_params_file",
    "robot",
    "odom_topic",
    "scan_topic",
    "imu_topic",
    "image_transport",
    "only",
    "without",
    "log_level",
    "sensors",
    "map",
    "slam_map",
    "localize",
    "objects",
    "search",
    "one_process",
    "rviz",
)
"""Those that every launch file offers."""
SLAM_ARGUMENTS = ("use_sim_time", "scan2_topic", *topics.CAMERA_TOPICS)
REPLAY_ARGUMENTS = ("bag", "speed", "finish", "scan2_topic", *topics.CAMERA_TOPICS)
DEMO_ARGUMENTS = ("speed", "faults")
