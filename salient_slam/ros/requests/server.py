"""A node's side of a request."""

import threading
from collections.abc import Callable
from functools import partial
from typing import Any, TypeAlias

from rcl_interfaces.srv import SetParametersAtomically
from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.task import Future

from salient_slam.core.errors import SalientSlamError
from salient_slam.ros.markers.place_markers import sendable
from salient_slam.ros.requests.arguments import from_request
from salient_slam.ros.runtime.base import BaseNode

Reply: TypeAlias = Callable[[bool, str], None]
"""Takes success and a message. Any thread may call it, and only the first call counts."""

INTERNAL_ERROR = "it failed with an internal error; see the node's log"


class RequestServer:
    """Every request is answered: when its work is done, or else when the node ends."""

    def __init__(self, node: BaseNode) -> None:
        self._node = node
        self._lock = threading.Lock()
        self._waiting: set[Future] = set()
        self._is_closed = False

    def offer(self, service: str, handler: Callable[..., None], /, **types: type) -> None:
        """`handler(reply, **arguments)` runs on the executor. A SalientSlamError is its refusal.

        `types` are those of the arguments. The first is required, so an empty request does
        nothing, and clients send it to test the connection. The others default to empty.
        """

        def start(reply: Reply, request: SetParametersAtomically.Request) -> None:
            handler(reply, **from_request(request, types))

        async def on_call(request: Any, response: Any) -> Any:
            self._waiting.add(answer := Future(executor=self._node.executor))
            reply = partial(self._reply, answer)
            if self._is_closed:
                self._abandon(answer)
            else:
                self._node.guard(service, refuse_on_error, reply, partial(start, reply, request))
            response.result.successful, response.result.reason = await answer
            self._waiting.remove(answer)
            return response

        # In the default group, a call that waits would hold up every timer.
        group = ReentrantCallbackGroup()
        self._node.create_service(SetParametersAtomically, service, on_call, callback_group=group)

    def close(self, spin: Callable[[], None]) -> None:
        """Refuse the requests that still wait. Call it from the node's `on_shutdown`."""
        self._is_closed = True
        for answer in self._waiting:
            self._abandon(answer)
        while self._waiting:
            spin()

    def _abandon(self, answer: Future) -> None:
        cause = "is starting anew. Ask again" if self._node.next_start else "is shutting down"
        self._reply(answer, False, f"{self._node.get_name()} {cause}")

    def _reply(self, answer: Future, success: bool, message: str) -> None:
        with self._lock:
            if not answer.done():
                answer.set_result((success, sendable(message)))


def refuse_on_error(reply: Reply, work: Callable[[], None]) -> None:
    """Run `work`, and reply for it if it raises. An unexpected exception is raised again."""
    try:
        work()
    except SalientSlamError as error:
        reply(False, str(error))
    except Exception:
        reply(False, INTERNAL_ERROR)
        raise
