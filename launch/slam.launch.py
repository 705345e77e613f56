"""SLAM on a robot. It finds the sensors, whether their drivers start before it or after."""

from salient_slam.ros.launch import launching, processes


def generate_launch_description():
    return launching.describe(
        processes.ROBOT_NODES, processes.SLAM_ARGUMENTS, defaults={"sensors": processes.AUTO}
    )
