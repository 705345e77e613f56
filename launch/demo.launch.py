"""SLAM in the simulated building."""

from salient_slam.ros.launch import launching, processes
from salient_slam.ros.launch.arguments import DEMO_ARGUMENTS


def generate_launch_description():
    return launching.describe(processes.DEMO_NODES, DEMO_ARGUMENTS, fixed={"use_sim_time": "true"})
