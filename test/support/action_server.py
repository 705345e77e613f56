"""A real action server that takes Nav2's place, and ends its goals when a test says so."""

import threading

import rclpy
from rclpy.action import ActionServer, CancelResponse, GoalResponse
from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.executors import SingleThreadedExecutor
from rclpy.task import Future
from test_msgs.action import Fibonacci

from salient_slam.ros import names
from salient_slam.ros.navigation.goal_client import GoalClient


class FibonacciClient(GoalClient):
    """nav2_msgs has no wheel. This action's goal carries the x of the pose."""

    def __init__(self, node):
        super().__init__(node, Fibonacci, names.NAVIGATE, lambda result: f"{list(result.sequence)}")

    def send(self, pose):
        super().send(order=round(pose.pose.position.x))


class ScriptedServer:
    """It spins on a thread of its own, because a client blocks while it cancels."""

    def __init__(self, context, action_type):
        self.goals, self.outcomes = [], []
        self.accepts = self.allows_cancel = True
        self.on_goal = lambda: None
        self._action_type, self._ending, self._running = action_type, None, []
        self._node = rclpy.create_node("bt_navigator", context=context)
        self._executor = SingleThreadedExecutor(context=context)
        self._executor.add_node(self._node)
        self._server = ActionServer(
            self._node,
            action_type,
            names.NAVIGATE,
            self._execute,
            callback_group=ReentrantCallbackGroup(),
            goal_callback=lambda _: GoalResponse.ACCEPT if self.accepts else GoalResponse.REJECT,
            cancel_callback=lambda _: (
                CancelResponse.ACCEPT if self.allows_cancel else CancelResponse.REJECT
            ),
        )
        self._closed = threading.Event()
        self._thread = threading.Thread(target=self._spin)
        self._thread.start()

    def end(self, outcome, **result):
        """End the running goal: `outcome` is "succeed" or "abort"."""
        self._ending = outcome, result

    def close(self):
        if not self._closed.is_set():
            self._closed.set()
            self._thread.join()
            self._executor.shutdown()
            self._server.destroy()
            self._node.destroy_node()

    async def _execute(self, handle):
        self._running.append((handle, ending := Future(executor=self._executor)))
        self.goals.append(handle.request)
        self.on_goal()
        outcome, result = await ending
        getattr(handle, outcome)()
        self.outcomes.append(outcome)
        return self._action_type.Result(**result)

    def _spin(self):
        while not self._closed.is_set():
            self._executor.spin_once(timeout_sec=0.02)
            if self._running:
                handle, ending = self._running[-1]
                if handle.is_cancel_requested or self._ending:
                    ending.set_result(self._ending or ("canceled", {}))
                    self._ending = None
                    self._running.pop()
