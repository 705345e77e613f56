"""SLAM on a robot whose base and laser drivers are already running."""

from salient_slam.ros.launch import launching, processes


def generate_launch_description():
    return launching.describe(processes.ROBOT_NODES, ["use_sim_time"])
