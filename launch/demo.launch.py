"""SLAM in the simulated building."""

from salient_slam.ros.launch import graph, launching


def generate_launch_description():
    return launching.describe(graph.DEMO_NODES, ["speed"], fixed={"use_sim_time": "true"})
