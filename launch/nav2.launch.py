"""Nav2 on the map and the pose of slam.launch.py, which is started separately."""

from salient_slam.ros.launch import nav2_launching


def generate_launch_description():
    return nav2_launching.describe()
