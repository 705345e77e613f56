"""Reads a fast topic in batches. Its messages wait in DDS, and wake no thread."""

from collections.abc import Callable

from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node

from salient_slam.ros.runtime.lean_node import HiddenNode

IDLE_SPINS = 2
"""The spin after a callback only ends the executor's round, even if more messages wait."""


class PolledNode(HiddenNode):
    """A hidden node that holds one input for `owner`.

    For each message an executor goes through all entities of its nodes, and this one has few.
    """

    def __init__(self, owner: Node, purpose: str) -> None:
        super().__init__(owner, purpose)
        self._poller = SingleThreadedExecutor(context=owner.context)
        self._poller.add_node(self)

    def poll(self, received: Callable[[], int], limit: int) -> None:
        """Run the callback for the messages that wait. `received` counts them."""
        last, idle_spins = received() + limit, 0
        while idle_spins < IDLE_SPINS and (count := received()) < last:
            self._poller.spin_once(timeout_sec=0)
            idle_spins = 0 if received() > count else idle_spins + 1

    def destroy_node(self) -> None:
        self._poller.shutdown()
        super().destroy_node()
