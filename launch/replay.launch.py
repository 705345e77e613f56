"""SLAM on a ROS 2 bag, on the bag's own time."""

from launch.actions import ExecuteProcess

from salient_slam.core.node_names import SLAM_NODES
from salient_slam.ros.launch import launching
from salient_slam.ros.runtime import dds


def play(given):
    bag = launching.existing_path("bag", given["bag"])
    # The delay lets the nodes start and subscribe before the first message.
    options = ["--clock", "--rate", given["speed"], "--delay", "5", "--disable-keyboard-controls"]
    command = ["ros2", "bag", "play", bag, *options]
    return [ExecuteProcess(cmd=command, additional_env=dds.image_environment(), output="screen")]


def generate_launch_description():
    return launching.describe(
        SLAM_NODES, ["bag", "speed"], fixed={"use_sim_time": "true"}, beside=play
    )
