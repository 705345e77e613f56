"""SLAM in the simulated building."""

from salient_slam.ros.launch import launching, processes


def generate_launch_description():
    return launching.describe(
        processes.DEMO_NODES, processes.DEMO_ARGUMENTS, fixed={"use_sim_time": "true"}
    )
