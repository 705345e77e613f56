"""SLAM on a robot whose base and laser drivers are already running."""

from salient_slam.ros.launch import graph, launching


def generate_launch_description():
    return launching.describe(graph.ROBOT_NODES, ["use_sim_time"])
