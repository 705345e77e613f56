"""One goal at a time on an action server, followed by polling."""

import time
from collections.abc import Callable
from typing import Any

from action_msgs import msg as action
from rclpy.action import ActionClient
from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy
from rclpy.task import Future

from salient_slam.behaviour.senses import GoalStatus
from salient_slam.ros.runtime.polled_node import PolledNode

ACCEPT_PATIENCE_S = 10.0
CANCEL_PATIENCE_S = 3.0
"""Launch sends SIGTERM 5 s after Ctrl-C."""
POLL_PERIOD_S = 0.02


class GoalClient:
    """Use it from one thread at a time.

    Nav2 sends feedback at 100 Hz to every client, for others' goals too. So this one is on a hidden
    node, which wakes no executor and keeps only the latest feedback.
    """

    def __init__(
        self, owner: Node, action_type: Any, name: str, explain: Callable[[Any], str]
    ) -> None:
        """`explain` gives the reason of an aborted goal from its result."""
        self._node, self._goal_type = PolledNode(owner, "navigation"), action_type.Goal
        self._name, self._explain = owner.resolve_topic_name(name), explain
        latest = QoSProfile(depth=1, reliability=ReliabilityPolicy.BEST_EFFORT)
        self._client = ActionClient(
            self._node, action_type, self._name, feedback_sub_qos_profile=latest
        )
        self._acceptance: Future | None = None
        self._result: Future | None = None
        self._sent_at = 0.0

    @property
    def is_ready(self) -> bool:
        return bool(self._client.server_is_ready())

    def send(self, **fields: Any) -> None:
        """Follow a new goal. Nav2 drops the one before it."""
        self._acceptance, self._result = (
            self._client.send_goal_async(self._goal_type(**fields)),
            None,
        )
        self._sent_at = time.monotonic()

    def status(self) -> GoalStatus:
        """Of the last goal that was sent."""
        handle = self._poll()
        if self._result is not None and self._result.done():
            return self._outcome(self._result.result())
        if handle is not None and not handle.accepted:
            return self._unavailable("rejected the goal. Wait until Nav2 is active")
        if not self.is_ready:
            return self._unavailable("has gone. See Nav2's log")
        if handle is None and time.monotonic() - self._sent_at > ACCEPT_PATIENCE_S:
            return self._unavailable("does not answer. See Nav2's log")
        return GoalStatus("active")

    def cancel(self) -> bool:
        """Cancel the last goal and wait. Returns whether it is known to have ended."""
        deadline, request = time.monotonic() + CANCEL_PATIENCE_S, None
        while time.monotonic() < deadline:
            if (handle := self._poll()) is not None:  # Only an accepted goal can be cancelled.
                if self._result is None or self._result.done():
                    return True
                request = request or handle.cancel_goal_async()
            time.sleep(POLL_PERIOD_S)
        return False

    def close(self) -> None:
        self._client.destroy()
        self._node.destroy_node()

    def _poll(self) -> Any:
        """Take in what has come. Returns the goal's handle, once the server has answered."""
        self._node.poll(lambda: 0, limit=1)
        if self._acceptance is None or not self._acceptance.done():
            return None
        handle = self._acceptance.result()
        if handle.accepted and self._result is None:
            self._result = handle.get_result_async()
        return handle

    def _outcome(self, response: Any) -> GoalStatus:
        if response.status == action.GoalStatus.STATUS_SUCCEEDED:
            return GoalStatus("succeeded")
        if response.status == action.GoalStatus.STATUS_CANCELED:
            return GoalStatus("cancelled", f"another client of {self._name} cancelled the goal")
        return GoalStatus("aborted", self._explain(response.result))

    def _unavailable(self, what: str) -> GoalStatus:
        return GoalStatus("unavailable", f"the server of {self._name} {what}")
