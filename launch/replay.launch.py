"""SLAM on a ROS 2 bag, on the bag's own time. It plays once the nodes listen, and ends saved."""

from launch.actions import ExecuteProcess, LogInfo, Shutdown

from salient_slam.core.errors import SalientSlamError
from salient_slam.core.node_names import SLAM_NODES
from salient_slam.ros.launch import launching, processes
from salient_slam.ros.launch.arguments import REPLAY_ARGUMENTS
from salient_slam.ros.launch.node_group import unless_ending
from salient_slam.ros.runtime import dds


def play(group):
    given = group.given
    stages = list(processes.ros_arguments(SLAM_NODES, given))
    saves = "ekf_slam" in stages and not processes.is_true(given["localize"])

    def step(name, then):
        command = processes.Command([name, *stages], processes.common_ros_arguments(given))
        return group.process("replay", command, on_success("the replay", then))

    end = [Shutdown(reason="the bag has ended")] if processes.is_true(given["finish"]) else []
    news = LogInfo(msg="The bag has ended. The nodes are finishing their work")
    finish = group.in_scope([news, step("save" if saves else "wait", end)])
    player = ExecuteProcess(
        cmd=processes.player_command(given),
        additional_env=dds.image_environment(),
        name="bag_play",
        output="screen",
        on_exit=unless_ending(on_success("ros2 bag play", finish)),
    )
    return [player, step("start", [])]


def on_success(what, actions):
    def on_exit(status):
        if status:
            raise SalientSlamError(f"{what} failed, and says why above")
        return actions

    return on_exit


def generate_launch_description():
    return launching.describe(
        SLAM_NODES, REPLAY_ARGUMENTS, fixed={"use_sim_time": "true"}, beside=play
    )
