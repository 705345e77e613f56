"""Paces a replay: `replay STEP NODE...`, with the nodes' ROS arguments.

`start` lets a paused `ros2 bag play` go once the nodes listen. `wait` ends once they have worked
off their queues, and `save` then saves the map.
"""

import itertools
import sys
import time
from collections import defaultdict
from collections.abc import Callable, Collection
from importlib import import_module
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from std_srvs.srv import Trigger

from salient_slam.core.errors import SalientSlamError, SettingsError
from salient_slam.ros import names
from salient_slam.ros.runtime.process import run_tool

RESUME = "rosbag2_player/resume"
PATIENCE_S = 120.0
REMINDER_S = 20.0
REPEAT_S = 2.0
"""A server may answer before it has discovered the client, and that answer is lost."""
SAVE_REPEAT_S = 20.0
STEADY_REPORTS = 3
"""So many in a row, a second apart, show that a node has nothing more to adapt to or to do."""


class Pacer:
    """Follows the nodes by their reports on /diagnostics."""

    def __init__(self, node: Node, stages: Collection[str]) -> None:
        self._node, self._stages = node, stages
        self._reports: dict[str, list[dict[str, str]]] = defaultdict(list)
        self._executor = SingleThreadedExecutor(context=node.context)
        self._executor.add_node(node)
        node.create_subscription(DiagnosticArray, names.DIAGNOSTICS, self._on_report, 50)

    def start(self, resume_type: Any) -> None:
        """The player offers its services last, so its publishers exist by then."""
        resume = self._node.create_client(resume_type, RESUME)
        self._wait_for(lambda: [] if resume.service_is_ready() else ["the bag player"])
        self._reports.clear()
        self._wait_for(lambda: [one for one in self._stages if not self._last_reports(one)])
        self._call(resume, REPEAT_S)
        self._node.get_logger().info("The nodes are ready, and the bag plays")

    def finish(self, save: bool) -> None:
        self._reports.clear()
        if not self._wait(lambda: all(map(self._is_idle, self._stages))):
            busy = ", ".join(itertools.filterfalse(self._is_idle, self._stages))
            self._node.get_logger().warning(f"The last work of {busy} may be missing")
        if save:
            answer = self._call(self._node.create_client(Trigger, names.SAVE_MAP), SAVE_REPEAT_S)
            if not answer.success:
                raise SalientSlamError(f"no map is saved: {answer.message}")
            self._node.get_logger().info(f"The map is in {answer.message}")

    def _is_idle(self, stage: str) -> bool:
        last = self._last_reports(stage)
        return bool(last) and all(figures == last[0] for figures in last)

    def _last_reports(self, stage: str) -> list[dict[str, str]]:
        """Empty until there are enough."""
        reports = self._reports[stage]
        return reports[-STEADY_REPORTS:] if len(reports) >= STEADY_REPORTS else []

    def _wait_for(self, missing: Callable[[], list[str]]) -> None:
        """However long it takes: a node may be loading a large map."""
        while not self._wait(lambda: not missing(), REMINDER_S):
            self._node.get_logger().info(f"Still waiting for {', '.join(missing())}")

    def _call(self, client: Any, repeat_s: float) -> Any:
        calls: list[Any] = []
        deadline = time.monotonic() + PATIENCE_S
        while time.monotonic() < deadline and self._wait(client.service_is_ready):
            calls.append(client.call_async(client.srv_type.Request()))
            if self._wait(lambda: any(call.done() for call in calls), repeat_s):
                return next(call for call in calls if call.done()).result()
        raise SalientSlamError(f"{client.srv_name} does not answer")

    def _wait(self, condition: Callable[[], bool], patience_s: float = PATIENCE_S) -> bool:
        deadline = time.monotonic() + patience_s
        while not (holds := condition()) and time.monotonic() < deadline:
            self._executor.spin_once(timeout_sec=0.1)
        return holds

    def _on_report(self, report: DiagnosticArray) -> None:
        for status in report.status:
            namespace, _, stage = status.name.rpartition("/")
            if namespace == self._node.get_namespace().strip("/"):
                # The trajectory goes on being sent, so only what a stage has done counts.
                done = [one for one in status.values if not one.key.startswith("received ")]
                self._reports[stage].append({one.key: one.value for one in done})


def _pace(node: Node) -> None:
    step, *stages = [*itertools.takewhile("--ros-args".__ne__, sys.argv[1:])] or [""]
    if step == "start":
        Pacer(node, stages).start(import_module("rosbag2_interfaces.srv").Resume)
    elif step in ("save", "wait"):
        Pacer(node, stages).finish(save=step == "save")
    else:
        raise SettingsError(f"the first argument is start, save or wait, not '{step}'")


def main() -> int:
    return run_tool("replay", _pace)
