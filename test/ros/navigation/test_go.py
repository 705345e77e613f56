"""A trip of `salient-slam go` through an action server. test_search.py runs the whole command."""

import itertools
import threading
from contextlib import closing

import numpy as np
import pytest
from geometry_msgs.msg import PoseWithCovarianceStamped
from support.action_server import FibonacciClient, ScriptedServer
from support.ros_system import PATIENCE_S
from test_msgs.action import Fibonacci

from salient_slam.core.errors import NoAnswerError
from salient_slam.ros import names
from salient_slam.ros.conversions import outgoing
from salient_slam.ros.navigation import goal_client
from salient_slam.ros.navigation.go import Trip
from salient_slam.ros.requests.client import RequestClient

ROUTE = np.array([[0.0, 0, 0], [50, 0, 0]])


def publish_poses(ros):
    """Of a robot that stands still, whenever the executor spins."""
    poses, ticks = (
        ros.node.create_publisher(PoseWithCovarianceStamped, names.POSE, 1),
        itertools.count(),
    )
    ros.node.create_timer(
        0.1,
        lambda: poses.publish(
            PoseWithCovarianceStamped(header=outgoing.header(next(ticks) / 4, "map"))
        ),
    )


@pytest.mark.parametrize(
    ("outcome", "failure"), [("succeed", None), ("abort", "[]"), ("canceled", "interrupted")]
)
def test_the_trip_ends_as_its_goal_does_and_ctrl_c_cancels_that(ros, monkeypatch, outcome, failure):
    for patience in ("ACCEPT_PATIENCE_S", "CANCEL_PATIENCE_S"):
        monkeypatch.setattr(goal_client, patience, 60.0)
    client, interrupted = RequestClient(ros.node, ros.executor, PATIENCE_S), threading.Event()
    publish_poses(ros)
    with (
        closing(ScriptedServer(ros.node.context, Fibonacci)) as server,
        closing(Trip(client, FibonacciClient(ros.node))) as trip,
    ):
        assert trip.connect() == names.NAVIGATE
        if outcome == "canceled":
            server.on_goal = interrupted.set
        else:
            server.end(outcome)
        assert trip.drive(ROUTE, interrupted) == failure
        assert (server.goals[0].order, server.outcomes) == (50, [outcome])


def test_without_a_pose_there_is_no_trip(ros):
    with pytest.raises(NoAnswerError, match="no pose comes"):
        Trip(RequestClient(ros.node, ros.executor, 0.1), None).connect()
