"""SLAM on a robot. It finds the sensors, whether their drivers start before it or after."""

from salient_slam.ros.launch import launching, processes
from salient_slam.ros.launch.arguments import SLAM_ARGUMENTS


def generate_launch_description():
    return launching.describe(
        processes.ROBOT_NODES, SLAM_ARGUMENTS, defaults={"sensors": processes.AUTO}
    )
