"""One of our nodes in the test's own process, which is much cheaper than starting another."""

from contextlib import contextmanager
from dataclasses import replace

import rclpy
from rclpy.signals import SignalHandlerOptions

from salient_slam.ros.runtime.base import NodeRecipe, building


class InProcess:
    """`ros.wait` spins the node."""

    def __init__(self, ros, make, parameters):
        words = [word for one in parameters for word in ("--param", one)]
        self._ros, self._recipe = ros, NodeRecipe(make, words)
        self._build()

    def rebuild(self):
        """Wait until the node asks for it, and do as its process would."""
        self._ros.wait(lambda: self.node.next_start, "the node to ask for a rebuild")
        self.end()
        self._recipe = replace(self._recipe, start=self.node.next_start)
        self._build()

    def end(self):
        self.node.on_shutdown(lambda: self._ros.executor.spin_once(timeout_sec=0.05))
        self._ros.executor.remove_node(self.node)
        self.node.destroy_node()

    def _build(self):
        token = building.set(self._recipe)
        try:
            self.node = self._recipe.make()
        finally:
            building.reset(token)
        self._ros.executor.add_node(self.node)


@contextmanager
def in_process(ros, make, *parameters):
    rclpy.init(args=[], domain_id=ros.domain, signal_handler_options=SignalHandlerOptions.NO)
    try:
        running = InProcess(ros, make, parameters)
        try:
            yield running
        finally:
            running.end()
    finally:
        rclpy.shutdown()
