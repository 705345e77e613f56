"""The asking side of a request."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import rclpy
from rcl_interfaces.srv import SetParametersAtomically
from rclpy.client import Client
from rclpy.exceptions import NameValidationException
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.signals import SignalHandlerOptions
from rclpy.task import Future

from salient_slam.core.errors import InputError, NoAnswerError
from salient_slam.ros.requests.arguments import to_request

POLL_S = 0.05
PROBE_PERIOD_S = 0.5


class RequestClient:
    """Spins `executor`, which must hold `node`, while it waits. All waits share `timeout_s`."""

    def __init__(self, node: Node, executor: SingleThreadedExecutor, timeout_s: float) -> None:
        self.node, self.executor, self._timeout_s = node, executor, timeout_s
        self._deadline = time.monotonic() + timeout_s

    def ask(self, service: str, server: str, /, **arguments: Any) -> str:
        """Send the request once, and return the answer's message. A refusal is an InputError.

        `server` names the node that offers the service, for the error if there is none.
        """
        client = self.node.create_client(SetParametersAtomically, service)
        try:
            self._connect(client, server)
            call = client.call_async(to_request(arguments))
            self.wait(call.done, f"{server} did not answer, but may yet do as it was asked")
        finally:
            self.node.destroy_client(client)
        if not (result := call.result().result).successful:
            raise InputError(result.reason)
        return str(result.reason)

    def wait(self, condition: Callable[[], object], failure: str) -> None:
        """Raises NoAnswerError with that text once the time is up."""
        while not condition():
            if time.monotonic() > self._deadline:
                raise NoAnswerError(f"{failure} (--timeout is {self._timeout_s:g} s)")
            self.executor.spin_once(timeout_sec=POLL_S)

    def _connect(self, client: Client, server: str) -> None:
        """Each side discovers the other on its own, and until both have, DDS loses a request or
        its answer. So repeat an empty request, which does nothing, until one is answered.
        """
        probes: list[Future] = []
        probe_at = 0.0

        def is_answered() -> bool:
            nonlocal probe_at
            if time.monotonic() > probe_at and client.service_is_ready():
                probes.append(client.call_async(to_request({})))
                probe_at = time.monotonic() + PROBE_PERIOD_S
            return any(probe.done() for probe in probes)

        self.wait(
            is_answered,
            f"nothing answers on {self.node.resolve_service_name(client.srv_name)}, so nothing "
            f"was done. Start {server}, and check --namespace and ROS_DOMAIN_ID",
        )


@contextmanager
def connected(namespace: str, timeout_s: float) -> Iterator[RequestClient]:
    """A client on a hidden node of its own. Ctrl-C stays a KeyboardInterrupt."""
    rclpy.init(args=[], signal_handler_options=SignalHandlerOptions.NO)
    try:
        node = rclpy.create_node(
            "_salient_slam_command",
            namespace=f"/{namespace.strip('/')}",
            enable_rosout=False,
            start_parameter_services=False,
        )
    except NameValidationException:
        rclpy.shutdown()
        raise InputError(f"'{namespace}' is no ROS namespace. Give one such as robot1") from None
    executor = SingleThreadedExecutor()
    executor.add_node(node)
    try:
        yield RequestClient(node, executor, timeout_s)
    finally:
        executor.shutdown()
        node.destroy_node()
        rclpy.shutdown()
