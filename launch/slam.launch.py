"""SLAM on a robot whose drivers are already running."""

from salient_slam.nodes import graph, launching


def generate_launch_description():
    return launching.describe(graph.SLAM_NODES, ["use_sim_time"])
