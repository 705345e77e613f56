"""Goals through a real action server. nav2_msgs has no wheel, so most tests use another action."""

import numpy as np
import pytest
from action_msgs.srv import CancelGoal
from geometry_msgs.msg import PoseStamped
from support.action_server import FibonacciClient, ScriptedServer
from support.ros_system import planar
from test_msgs.action import Fibonacci

from salient_slam.behaviour.senses import Goal, GoalStatus, Stop
from salient_slam.ros import names
from salient_slam.ros.conversions import outgoing
from salient_slam.ros.navigation import goal_client
from salient_slam.ros.navigation.nav2_action import navigate_to_pose
from salient_slam.ros.navigation.navigator import Navigator

HEADER = outgoing.header(1, "map")
GOAL, STOP = Goal(np.array([7.0, 2.0, 0.5])), Stop(np.array([3.0, 1.0, 0.0]))


@pytest.fixture
def connect(ros, monkeypatch):
    """Makes a navigator, and a server of the action unless that is None."""
    for patience in ("ACCEPT_PATIENCE_S", "CANCEL_PATIENCE_S"):
        monkeypatch.setattr(goal_client, patience, 60.0)
    opened = []

    def connect(client, action_type):
        opened.append(navigator := Navigator(ros.node, client))
        if action_type is None:
            return navigator, None
        opened.append(server := ScriptedServer(ros.node.context, action_type))
        ros.wait(lambda: navigator.has_action_server, "the action server")
        return navigator, server

    yield connect
    for one in opened:
        one.close()


def result_of(ros, navigator):
    ros.wait(lambda: navigator.status().state != "active", "the goal to end")
    return navigator.status()


def start_goal(ros, navigator, server):
    count = len(server.goals)
    navigator.carry_out(GOAL, HEADER)
    ros.wait(lambda: len(server.goals) > count, "the goal")
    assert navigator.status() == GoalStatus("active")


def test_each_goal_has_the_result_of_the_server(ros, connect):
    navigator, server = connect(FibonacciClient(ros.node), Fibonacci)
    start_goal(ros, navigator, server)
    server.end("succeed")
    assert result_of(ros, navigator) == GoalStatus("succeeded")
    assert server.goals[0].order == 7

    start_goal(ros, navigator, server)
    server.end("abort", sequence=[208])
    assert result_of(ros, navigator) == GoalStatus("aborted", "[208]")

    start_goal(ros, navigator, server)
    rviz = ros.node.create_client(CancelGoal, f"{names.NAVIGATE}/_action/cancel_goal")
    ros.wait(rviz.service_is_ready, "the service that cancels")
    rviz.call_async(CancelGoal.Request())
    assert result_of(ros, navigator).state == "cancelled"

    server.accepts = False
    navigator.carry_out(GOAL, HEADER)
    assert "rejected" in result_of(ros, navigator).reason

    server.accepts = True
    start_goal(ros, navigator, server)
    server.close()
    assert result_of(ros, navigator) == GoalStatus(
        "unavailable", "the server of /navigate_to_pose has gone. See Nav2's log"
    )


def test_a_stop_cancels_even_before_acceptance_and_else_sends_the_robots_own_pose(
    ros, connect, monkeypatch
):
    navigator, server = connect(FibonacciClient(ros.node), Fibonacci)
    on_topic = ros.record(PoseStamped, names.GOAL)
    ros.wait(lambda: ros.node.count_subscribers(names.GOAL), "the topic")
    navigator.carry_out(GOAL, HEADER)
    navigator.carry_out(STOP, HEADER)
    assert server.outcomes == ["canceled"]

    server.allows_cancel = False
    monkeypatch.setattr(goal_client, "CANCEL_PATIENCE_S", 0.1)
    start_goal(ros, navigator, server)
    navigator.carry_out(STOP, HEADER)
    ros.wait(lambda: on_topic, "the goal that stops the robot")
    assert [planar(one.pose).tolist() for one in on_topic] == [[3, 1, 0]]


@pytest.mark.parametrize("has_client", [False, True])
def test_without_the_action_or_its_server_goals_go_on_the_topic(ros, connect, has_client):
    navigator, _ = connect(FibonacciClient(ros.node) if has_client else None, None)
    assert not navigator.is_connected
    on_topic = ros.record(PoseStamped, names.GOAL)
    ros.wait(lambda: navigator.is_connected, "the topic")
    navigator.carry_out(GOAL, HEADER)
    ros.wait(lambda: on_topic, "the goal")
    assert planar(on_topic[0].pose) == pytest.approx(GOAL.map_from_base)
    assert navigator.status() is None


def test_the_action_of_nav2(ros, connect):
    action_type = pytest.importorskip("nav2_msgs.action").NavigateToPose
    navigator, server = connect(navigate_to_pose(ros.node), action_type)
    start_goal(ros, navigator, server)
    assert server.goals[0].pose.header == HEADER
    assert planar(server.goals[0].pose.pose) == pytest.approx(GOAL.map_from_base)
    has_codes = hasattr(action_type.Result, "error_code")  # Since Iron.
    server.end("abort", **({"error_code": 208} if has_codes else {}))
    assert ("208 NO_VALID_PATH" if has_codes else "Nav2 gave up") in result_of(
        ros, navigator
    ).reason
