"""The ROS half of `salient-slam go`, which hands its process over to this module."""

import json
import math
import signal
import sys
import threading
import time
from contextlib import closing
from typing import Any

import numpy as np
from geometry_msgs.msg import PoseWithCovarianceStamped

from salient_slam.behaviour import moves
from salient_slam.behaviour.search import SearchSettings
from salient_slam.behaviour.senses import Goal, Senses, Stop
from salient_slam.core.arrays import Array
from salient_slam.core.errors import InputError, NoAnswerError, SalientSlamError
from salient_slam.io.diagnostics.stream_checks import SILENCE_S
from salient_slam.io.sensors.messages import stamp_of
from salient_slam.ros import names
from salient_slam.ros.conversions.wire import planar_pose
from salient_slam.ros.navigation.goal_client import GoalClient
from salient_slam.ros.navigation.nav2_action import navigate_to_pose
from salient_slam.ros.navigation.navigator import Navigator
from salient_slam.ros.requests.client import RequestClient, connected

NOT_ARRIVED, BAD_INPUT, NO_ANSWER, INTERRUPTED = 1, 2, 3, 128 + signal.SIGINT
STEP_PERIOD_S = 0.1
ACTION_DISCOVERY_S = 3.0
"""Nav2's subscription to `goal_pose` may be discovered before its action server."""


class Trip:
    """One drive to the end of a route."""

    def __init__(self, client: RequestClient, action: GoalClient | None) -> None:
        self._client, self._action = client, action
        self._navigator = Navigator(client.node, action)
        self._estimate: Any = None
        self._heard_at = -math.inf
        client.node.create_subscription(PoseWithCovarianceStamped, names.POSE, self._on_pose, 1)

    def connect(self) -> str:
        """Wait for the pose and a navigator. Returns the name that goals will go to."""
        client, navigator = self._client, self._navigator
        client.wait(lambda: self._estimate, f"no pose comes on {names.POSE}. Check the odometry")
        client.wait(
            lambda: navigator.is_connected,
            f"nothing takes goals on {names.NAVIGATE} or {names.GOAL}. Start Nav2",
        )
        deadline = time.monotonic() + ACTION_DISCOVERY_S
        while self._action and not navigator.has_action_server and time.monotonic() < deadline:
            self._pause()
        return names.NAVIGATE if navigator.has_action_server else names.GOAL

    def drive(self, route: Array, interrupted: threading.Event) -> str | None:
        """Returns None on arrival. Otherwise it stops the robot, and returns why."""
        script = moves.drive(route[-1], length_m(route), SearchSettings.patience_s)
        failure: str | None = "interrupted"
        try:
            command = next(script)
            while not interrupted.is_set():
                if isinstance(command, Goal):
                    self._navigator.carry_out(command, self._estimate.header)
                self._pause()
                command = script.send(self._senses())
        except StopIteration as end:
            failure = end.value
        except SalientSlamError as error:
            failure = str(error)
        finally:
            if failure:
                here = planar_pose(self._estimate.pose.pose)
                self._navigator.carry_out(Stop(here), self._estimate.header)
        return failure

    def close(self) -> None:
        self._navigator.close()

    def _on_pose(self, message: PoseWithCovarianceStamped) -> None:
        self._estimate, self._heard_at = message, time.monotonic()

    def _pause(self) -> None:
        time.sleep(STEP_PERIOD_S)
        for _ in range(2):  # The first may only end the executor's round.
            self._client.executor.spin_once(timeout_sec=0)

    def _senses(self) -> Senses:
        """The time is that of the poses, so the command needs no use_sim_time."""
        is_fresh = time.monotonic() - self._heard_at < SILENCE_S
        pose = planar_pose(self._estimate.pose.pose) if is_fresh else None
        status = self._navigator.status()
        return Senses(stamp_of(self._estimate), pose, None, None, goal_status=status)


def length_m(route: Array) -> float:
    return float(np.linalg.norm(np.diff(route[:, :2], axis=0), axis=1).sum())


def ask_route(client: RequestClient, name: str, is_object: bool) -> Array:
    """(k, 3) poses. Of several objects of a kind, to the one last seen."""
    if not is_object:
        return np.array(json.loads(client.ask(names.ROUTE_TO, "places", label=name))["route"])
    found = json.loads(client.ask(names.WHERE, "object_detector", name=name))["objects"][0]
    if not found["route"]:
        raise InputError(found["text"])
    return np.array(found["route"])


def go(name: str, is_object: bool, namespace: str, timeout_s: float) -> int:
    with (
        connected(namespace, timeout_s) as client,
        closing(Trip(client, navigate_to_pose(client.node))) as trip,
    ):
        route, interface = ask_route(client, name, is_object), trip.connect()
        # From here on a signal must not strike between sending a goal and cancelling it.
        interrupted = threading.Event()
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
            signal.signal(number, lambda *_: interrupted.set())
        print(f"Driving about {length_m(route):.1f} m, through {interface}.", flush=True)
        failure = trip.drive(route, interrupted)
    if failure is None:
        print("Arrived.")
        return 0
    print(f"salient-slam: the robot has not arrived: {failure}", file=sys.stderr)
    return INTERRUPTED if interrupted.is_set() else NOT_ARRIVED


def main(request: dict[str, Any]) -> int:
    """`request` holds the arguments of `go` by name."""
    try:
        return go(**request)
    except SalientSlamError as error:
        print(f"salient-slam: error: {error}", file=sys.stderr)
        return NO_ANSWER if isinstance(error, NoAnswerError) else BAD_INPUT
    except KeyboardInterrupt:
        return INTERRUPTED


if __name__ == "__main__":
    sys.exit(main(json.loads(sys.argv[1])))
